"""The simulated cell beside NREL's `thevenin`, with the same parameters, on the WLTC.

Both get a current that is constant for each second. `thevenin` counts discharging as positive.
"""

import sys

import numpy as np
import thevenin

from bms.lab.profiles import from_speeds
from bms.settings.cell_file import load_cell
from bms.settings.files import SHIPPED
from bms.settings.steps import Drive
from sim_backend.cell_model import CellModel
from sim_backend.cells import Cells

CELL = load_cell("generic-nmc")
TABLE = CELL.model.at[0]
OCV_SOC, TABLE_SOC = np.array(CELL.ocv.soc_percent) / 100, np.array(CELL.model.soc_percent) / 100
R0_OHM, RC_OHM = np.array(TABLE.r0_mohm) / 1000, [pair[0] / 1000 for pair in TABLE.rc_mohm]
HEAT_J_PER_K, COOLING_W_PER_K, AMBIENT_K, FIRST_SOC = 45.0, 0.075, 298.15, 0.95


def their_model(activation_k=0.0):
    def coldness(kelvin):
        return np.exp(activation_k * (1 / kelvin - 1 / AMBIENT_K))

    parameters = {
        "num_RC_pairs": len(RC_OHM),
        "soc0": FIRST_SOC,
        "capacity": CELL.cell.capacity_ah,
        "ce": 1.0,
        "gamma": 0.0,
        "mass": HEAT_J_PER_K / 1000,
        "Cp": 1000.0,
        "isothermal": False,
        "T_inf": AMBIENT_K,
        "h_therm": COOLING_W_PER_K,
        "A_therm": 1.0,
        "ocv": lambda soc: np.interp(soc, OCV_SOC, CELL.ocv.voltage_v),
        "M_hyst": lambda soc: 0.0,
        "R0": lambda soc, kelvin: np.interp(soc, TABLE_SOC, R0_OHM) * coldness(kelvin),
    }
    for n, (ohm, tau_s) in enumerate(zip(RC_OHM, CELL.model.tau_s, strict=True), 1):
        parameters[f"R{n}"] = lambda soc, kelvin, ohm=ohm: ohm * coldness(kelvin)
        parameters[f"C{n}"] = lambda soc, kelvin, c=tau_s / ohm: c / coldness(kelvin)
    return thevenin.Prediction(parameters)


def our_cell(activation_k):
    rows = [R0_OHM, *([value] * len(R0_OHM) for value in (*RC_OHM, 0, 0, 0))]
    model = CellModel(
        CELL.cell.capacity_ah, OCV_SOC, CELL.ocv.voltage_v, TABLE_SOC, (25.0,), np.array([rows]),
        CELL.model.tau_s, activation_k, HEAT_J_PER_K, COOLING_W_PER_K, 0.0,
    )  # fmt: skip
    return Cells(model, np.array([FIRST_SOC]), np.ones(1), np.ones(1), 25.0)


def compare(activation_k):
    drive = Drive(do="drive", amps_per_m_s=0.15, amps_per_m_s2=4)
    profile = from_speeds(SHIPPED / "profiles" / "wltc-class3b.csv", drive)
    theirs, ours = their_model(activation_k), our_cell(activation_k)
    state = thevenin.TransientState(FIRST_SOC, AMBIENT_K, 0.0, np.zeros(len(RC_OHM)))
    apart = []
    for second in range(3 * 1800 - 900):
        current_a = profile.at(second % 1800 + 0.5)
        state = theirs.take_step(state, -current_a, 1.0)
        ours.take(ours.after(current_a, 1.0))
        apart.append(
            (ours.voltage_v[0] - state.voltage, ours.temperature_c[0] + 273.15 - state.T_cell)
        )
    volts, kelvin = np.abs(apart).max(axis=0)
    print(
        f"activation_k = {activation_k:g}, {FIRST_SOC:.0%} to {state.soc:.0%} SOC: "
        f"at most {1000 * volts:.3f} mV and {kelvin:.3f} K apart"
    )
    return volts < 0.001


if __name__ == "__main__":
    agrees = compare(0.0)
    # Not judged: where a pair's resistance changes, the two are different models. Ours keeps the
    # current through the resistor, and theirs the voltage across it.
    compare(CELL.model.activation_k)
    sys.exit(not agrees)
