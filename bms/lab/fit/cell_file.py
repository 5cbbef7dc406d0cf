"""Turns a fit into a cell file."""

from typing import Any

import numpy as np

from bms.lab.fit import solver
from bms.lab.fit.basics import Basics
from bms.lab.fit.solver import OCV_SOC, Solution
from bms.settings.cell import cold_factor
from bms.settings.writing import Noted, as_toml
from hal.front_end import Floats

# Where only a slow test was run, the model is not trusted to better than this.
_UNMEASURED_V = 0.02
# Balancing starts where the curve is at least this steep from there to the top, in volts.
_STEEP_V = 0.3
_COMMENTS = {
    "limits": "The voltages follow the tests. The temperatures are only the usual ones: "
    "check all of these against the cell's data sheet.",
    "charge_limit": "Cautious values for this chemistry. Use the data sheet's, if it has any.",
}


def skeleton(basics: Basics) -> dict[str, Any]:
    """A cell file with the model's form, and as yet no real tables."""
    full_v, empty_v = basics.full_v, basics.empty_v
    return {
        "cell": {
            "source": "",
            "capacity_ah": _round(basics.capacity_ah, 4),
            "full_v": full_v,
            "empty_v": empty_v,
            "balance_start_v": round(full_v - 0.2, 3),
        },
        "limits": {
            "cell_max_v": round(full_v + 0.05, 3),
            "cell_max_release_v": round(full_v - 0.05, 3),
            "cell_min_v": empty_v,
            "cell_min_release_v": round(empty_v + (full_v - empty_v) / 4, 2),
            "deep_discharge_v": round(max(0.72 * empty_v, 0.6), 2),
            "charge_min_c": 0,
            "charge_max_c": 45,
            "discharge_min_c": -20,
            "discharge_max_c": 60,
        },
        "ocv": {"soc_percent": [0, 100], "voltage_v": [empty_v, full_v]},
        "model": {
            "soc_percent": [0],
            "tau_s": solver.TAU_S,
            "saturation_c_rate": solver.SATURATION_C_RATE,
            "activation_k": solver.ACTIVATION_K,
            "at": [{"temperature_c": 25, "r0_mohm": [1], "rc_mohm": [[0]] * len(solver.TAU_S)}],
        },
    }


def fitted(
    basics: Basics, solution: Solution, soc: Floats, measured: dict[float, bool]
) -> dict[str, Any]:
    """`measured` has each table's temperature, and whether pulses or drives lie near it."""
    content, tables = skeleton(basics), []
    for index, (temperature_c, is_measured) in enumerate(measured.items()):
        *resistive, hysteresis_mv, shift_mv = 1000 * solution.tables[:, index]
        r0, *pairs, transfer = np.array(resistive) * cold_factor(solver.ACTIVATION_K, temperature_c)
        error_v = np.maximum(solution.error_v[index], 0 if is_measured else _UNMEASURED_V)
        tables.append(
            {
                "temperature_c": temperature_c,
                "measured": is_measured,
                "r0_mohm": _round(r0 / basics.capacity_ah),
                "rc_mohm": [_round(pair / basics.capacity_ah) for pair in pairs],
                "transfer_mv": transfer.round(1).tolist(),
                "hysteresis_mv": hysteresis_mv.round(1).tolist(),
                "ocv_shift_mv": shift_mv.round(1).tolist(),
                "error_mv": (1000 * error_v).round(1).tolist(),
            }
        )
    content["model"] |= {"soc_percent": (100 * soc).round(2).tolist(), "at": tables}
    # A rested cell may lie anywhere in its hysteresis, and at any temperature.
    reach_v = (solution.tables[-2] + np.abs(solution.tables[-1]) + 2 * solution.error_v).mean(
        axis=0
    )
    content["ocv"] = {
        "soc_percent": (100 * OCV_SOC).round(2).tolist(),
        "voltage_v": solution.ocv_v.round(5).tolist(),
        "error_v": np.interp(OCV_SOC, soc, reach_v).clip(0.01, 1).round(3).tolist(),
    }
    content["cell"]["balance_start_v"] = _balance_start_v(solution.ocv_v, basics.full_v)
    return content


def cell_text(content: dict[str, Any], notes: list[str]) -> str:
    noted = {name: Noted(table, _COMMENTS.get(name, "")) for name, table in content.items()}
    return as_toml(noted, notes)


def _balance_start_v(ocv_v: Floats, full_v: float) -> float:
    upper = OCV_SOC >= 0.8
    upper_v = ocv_v[upper]
    steep = (upper_v[-1] - upper_v[:-1]) >= _STEEP_V * (1 - OCV_SOC[upper][:-1])
    # On a curve with a plateau, the start must lie clear of it.
    plateau = np.ptp(np.interp([0.4, 0.8], OCV_SOC, ocv_v)) < 0.4 * _STEEP_V
    start_v = upper_v[0] + 0.07 if plateau else upper_v[steep.argmax()]
    return round(float(min(start_v, full_v - 0.1)), 2)


def _round(values: Any, digits: int = 3) -> Any:
    if np.ndim(values):
        return [_round(value, digits) for value in values]
    return float(f"{round(float(values), 6):.{digits}g}")
