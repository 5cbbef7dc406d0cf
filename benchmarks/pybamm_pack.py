"""The BMS in closed loop on PyBaMM's electrochemical cells, which share nothing with its model.

    pip install '.[bench]' && python benchmarks/pybamm_pack.py

It runs tests on one simulated LG M50, fits a cell file to them, and then checks the 10 s limit
and the capacity measurement on a pack of three. With that file and with the generic one, it then
follows the advertised limits in the cold, and watches the anode potential and the cell voltage.
"""

import os
import sys
import tempfile
from pathlib import Path

os.environ["PYBAMM_DISABLE_TELEMETRY"] = "true"

import numpy as np
import pybamm

from bms.cli.app import exit_status
from bms.settings.pack_file import build_pack
from bms.simulation.host import Host
from sim_backend.direct import DirectFrontEnd
from sim_backend.pins import Pins
from sim_backend.sensor_errors import SensorErrors

CELL_MIN_V = 3.25
OVERCURRENT_A = 20.0
ANODE = "Negative electrode surface potential difference at separator interface [V]"
SENSORS = SensorErrors(1.0, 0.005, 0.0005, 1.005, 0.005, 0.005)
TESTS = {
    "slow": ["Discharge at C/20 until 2.5 V", "Rest for 1 hour", "Charge at C/20 until 4.2 V"],
    "pulses": ["Rest for 1 minute"]
    + 13
    * [
        "Discharge at 0.5C for 6 minutes or until 2.6 V",
        "Rest for 20 minutes",
        "Discharge at 1C for 10 seconds or until 2.6 V",
        "Rest for 1 minute",
        "Discharge at 3.5C for 20 seconds or until 2.6 V",
        "Rest for 3 minutes",
        "Charge at 0.7C for 10 seconds or until 4.2 V",
        "Rest for 1 minute",
    ],
    "steady": ["Rest for 1 minute", "Discharge at 0.7C until 2.5 V", "Rest for 30 minutes"],
}


def parameters(size=1.0):
    values = pybamm.ParameterValues("Chen2020")
    values["Electrode width [m]"] *= size
    return values


def run_test(steps, period, size=1.0):
    experiment = pybamm.Experiment(steps, period=period)
    simulation = pybamm.Simulation(
        pybamm.lithium_ion.SPMe(), parameter_values=parameters(size), experiment=experiment
    )
    solution = simulation.solve(initial_soc=1.0)
    names = ("Time [s]", "Voltage [V]", "Current [A]", "Discharge capacity [A.h]")
    time_s, volts, amps, drawn_ah = (solution[name].entries for name in names)
    return np.column_stack([time_s, volts, -amps, np.full(len(amps), 25.0), -drawn_ah])


def fit(folder):
    header = "Test Time / s,Voltage / V,Current / A,Surface Temperature T1 / degC,Net Capacity / Ah"
    for name, steps in TESTS.items():
        table = run_test(steps, "60 seconds" if name == "slow" else "1 second")
        np.savetxt(folder / f"{name}.csv", table, "%.5f", ",", header=header, comments="")
    logs = [str(folder / f"{name}.csv") for name in TESTS]
    assert exit_status(["fit", *logs, "--out", str(folder / "cell.toml")]) == 0


class Cell:
    def __init__(self, size, soc, celsius=25.0):
        values = parameters(size)
        values.set_initial_state(soc)
        values["Ambient temperature [K]"] = values["Initial temperature [K]"] = 273.15 + celsius
        # Below zero, lithium plates.
        self.least_anode_v = 1.0
        values.update({"Lower voltage cut-off [V]": 1.5, "Upper voltage cut-off [V]": 4.6})
        values["Current function [A]"] = "[input]"
        simulation = pybamm.Simulation(pybamm.lithium_ion.SPMe(), parameter_values=values)
        simulation.build()
        self._model, self._solver, self._state = simulation.built_model, simulation.solver, None

    def after(self, current_a, dt_s):
        inputs = {"Current function [A]": -current_a}
        return self._solver.step(self._state, self._model, dt_s, inputs=inputs, save=False)

    def step(self, current_a, dt_s):
        self._state = self.after(current_a, dt_s)
        if current_a > 0:
            self.least_anode_v = min(self.least_anode_v, self._state[ANODE].entries[-1])
        return self._state["Voltage [V]"].entries[-1]

    def available_a(self):
        """The most that it could give for 10 s without passing a limit of the pack's."""
        low_a, high_a = 0.0, OVERCURRENT_A
        for _ in range(9):
            middle_a = (low_a + high_a) / 2
            holds = self.after(-middle_a, 10.0)["Voltage [V]"].entries[-1] >= CELL_MIN_V
            low_a, high_a = (middle_a, high_a) if holds else (low_a, middle_a)
        return high_a


class Pack:
    def __init__(self, folder, sizes, soc, min_v, cell="cell.toml", celsius=25.0):
        tables = {
            "pack": {"cell": cell, "series": len(sizes)},
            "limits": {"cell_min_v": min_v, "discharge_max_a": OVERCURRENT_A},
            "balancing": {"method": "none"},
        }
        if cell != "cell.toml":
            tables["pack"]["capacity_ah"] = 5.0
        self.cells, self._celsius = [Cell(size, soc, celsius) for size in sizes], celsius
        self.faults, self.time_s, self.lowest_v, self.highest_v = [], 0.0, 9.0, 0.0
        self._front_end = DirectFrontEnd(len(sizes), SENSORS)
        self._loop = Host(
            build_pack(tables, "pack", folder), self._front_end, listener=self._keep
        ).loop
        self._loop.start()
        self.run(0.0, 12, 1.0)

    def _keep(self, snapshot):
        self.last = snapshot
        self.faults += [e.text for e in snapshot.events if e.kind == "fault" and e.fault.blocks]

    def run(self, current_a, steps, dt_s):
        for _ in range(steps):
            switches = self._front_end.switches
            flows_a = current_a * (switches.charge if current_a > 0 else switches.discharge)
            cell_v = np.array([cell.step(flows_a, dt_s) for cell in self.cells])
            self.lowest_v = min(self.lowest_v, cell_v.min())
            self.highest_v = max(self.highest_v, cell_v.max())
            self.time_s += dt_s
            self._front_end.sense(Pins(cell_v, flows_a, (self._celsius,)), dt_s)
            self._loop.cycle(self.time_s)


def check_limit(folder):
    """Each pulse holds the limit of its first second. Then the load follows it to the end."""
    pack, pulses = Pack(folder, [1.0, 0.95, 1.03], 0.95, CELL_MIN_V), []
    while pack.last.soc.value > 0.2:
        limit = pack.last.limits.discharge_10s
        pulses.append(
            (limit.current_a, min(cell.available_a() for cell in pack.cells), limit.reason)
        )
        pack.run(-limit.current_a, 10, 1.0)
        pack.run(-2.5, 40, 5.0)
    pack.run(0.0, 20, 5.0)
    while (limit_a := pack.last.limits.discharge_10s.current_a) > 0.3:
        pack.run(-limit_a, 1, 1.0)
    shares = [given / available for given, available, _ in pulses]
    by_voltage = sum(reason == "cell_voltage" for *_, reason in pulses)
    print(f"{len(pulses)} pulses at the 10 s limit, {by_voltage} of them limited by voltage")
    print(f"  share of the available current: mean {np.mean(shares):.1%}, least {min(shares):.1%}")
    print(f"  lowest cell {pack.lowest_v:.3f} V, faults: {pack.faults or 'none'}")
    return not pack.faults and min(shares) >= 0.85


def check_capacity(folder):
    sizes = [1.0, 0.85, 1.0]
    pack = Pack(folder, sizes, 0.5, 2.8)
    for _ in range(5):
        for name, sign in (("charge", 1), ("discharge", -1)):
            pack.run(0.0, 2, 30.0)
            while (limit_a := getattr(pack.last.limits, name).current_a) > 0.2:
                pack.run(sign * min(limit_a, 2.5), 1, 30.0)
            pack.run(0.0, 40, 30.0)
    errors = []
    for cell, size in enumerate(sizes[:2]):
        true_ah = -run_test(TESTS["slow"][:1], "10 minutes", size)[-1, 4]
        found_ah, sd_ah = pack.last.health.capacity_ah[cell], pack.last.health.capacity_sd_ah[cell]
        errors.append(found_ah / true_ah - 1)
        print(
            f"Cell {cell + 1}: {found_ah:.3f} ± {sd_ah:.3f} for {true_ah:.3f} Ah: {errors[-1]:+.1%}"
        )
    print(f"  faults in five cycles: {pack.faults or 'none'}")
    return max(map(abs, errors)) <= 0.03


def check_plating(folder, cell):
    """A whole charge at the CCL, with a pulse at the 10 s limit every ten minutes."""
    sound = True
    for celsius in (2, 5, 10, 15, 25, 35):
        pack = Pack(folder, [1.0], 0.1, 2.8, cell, celsius)
        pack.run(0.0, 2, 30.0)
        while pack.last.limits.charge.current_a > 0.25 and pack.last.limits.charge_10s.current_a:
            for _ in range(30):
                pack.run(pack.last.limits.charge.current_a, 1, 20.0)
            pack.run(0.0, 2, 30.0)
            pack.run(pack.last.limits.charge_10s.current_a, 2, 5.0)
            pack.run(0.0, 2, 30.0)
        anode_v = pack.cells[0].least_anode_v
        print(
            f"{cell} at {celsius} °C: {pack.time_s / 3600:.1f} h, anode at least "
            f"{1000 * anode_v:+.0f} mV, highest cell {pack.highest_v:.3f} V, faults: {pack.faults}"
        )
        sound &= anode_v >= 0 and pack.highest_v <= 4.25 and not pack.faults
    return sound


def check_ends(folder):
    """With the generic file and nothing saved, each limit is held for its time near its end."""
    sound = True
    for celsius in (25, 10, 0):
        for soc in (0.8, 0.9, 0.95):
            pack = Pack(folder, [1.0], soc, 2.8, "generic-nmc", max(celsius, 5))
            pack.run(pack.last.limits.charge_10s.current_a, 10, 1.0)
            print(f"10 s of charge from {soc:.0%} at {max(celsius, 5)} °C: {pack.highest_v:.3f} V")
            sound &= pack.highest_v <= 4.25
        for soc in (0.2, 0.1, 0.05):
            pack = Pack(folder, [1.0], soc, 2.8, "generic-nmc", celsius)
            pack.run(0.0, 60, 1.0)
            limit_a, (cell,) = pack.last.limits.discharge.current_a, pack.cells
            lowest_v = cell.step(-limit_a, 120.0)
            print(f"{limit_a:.2f} A for 2 min from {soc:.0%} at {celsius} °C: {lowest_v:.3f} V")
            sound &= lowest_v >= 2.8
    return sound


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        fit(Path(name))
        checks = [check(Path(name)) for check in (check_limit, check_capacity, check_ends)]
        checks += [check_plating(Path(name), cell) for cell in ("cell.toml", "generic-nmc")]
        sys.exit(not all(checks))
