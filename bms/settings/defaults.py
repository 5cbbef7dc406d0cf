"""Defaults that follow from the cell, the pack's size or other settings."""

from typing import Any

from bms.settings.afe import Afe
from bms.settings.cell import LFP_KNEE_V, OVER_RATING, Cell
from bms.settings.limits import Limits
from bms.settings.pack import Balancing, Charge, Soc, SwitchOptions
from drivers.families import FAMILY_OF

_LFP_FLOAT_V = 3.375
# A Raspberry Pi Zero 2 W at idle.
HOST_W = 0.6

# How each is worked out, for the settings reference.
DESCRIPTIONS = {
    "cell_max_release_v": "from the cell file, at most cell_max_v − 0.1",
    "cell_min_release_v": "from the cell file, at least cell_min_v + 0.1",
    "charge_max_a": "2 × [charge] current_a, at most 1.5 × the cell's rating",
    "discharge_max_a": "2 × rated_current_a, at most 1.5 × the cell's rating and the chip's range",
    "short_circuit_a": "2 × discharge_max_a, within the chip's range",
    "cell_v": "the cell's full voltage, at most cell_max_v − 0.05; with this default, the CVL "
    f"for LFP is {LFP_KNEE_V}",
    "absorption_s": "3600 for LFP, else 7200",
    "float_v": f"{_LFP_FLOAT_V} for LFP; other cells do not float",
    "rebulk_percent": "10 for LFP, else 5",
    "current_a": "rated_current_a, at most 1C and the cell's rating; derated by its [charge_limit]",
    "tail_current_a": "C/20",
    "rest_current_a": "C/100, at least 2 × current_offset_a",
    "current_offset_a": "3 LSB of the chip's coulomb counter, or C/200 without [afe]",
    "start_v": "from the cell file, at most [charge] cell_v − 0.05",
    "spread_v": "0.01, or 0.0025 with [calibration] cell_mv",
    "reading_error_v": "0.01; 0.001 with [calibration] cell_mv, else 0 if spread_v is set",
    "max_current_a": "C/5",
    "max_c": "charge_max_c",
    "transfer_a": "0.68, at most half a string's [charge] current_a",
}


def limits(
    given: dict[str, Any],
    cell: Cell,
    capacity_ah: float,
    rated_a: float,
    charge_a: float,
    afe: Afe | None,
) -> dict[str, Any]:
    own = cell.limits
    max_v = number_in(given, "cell_max_v", own.cell_max_v)
    min_v = number_in(given, "cell_min_v", own.cell_min_v)
    in_a, discharge_a = (
        max(min(2 * amps, OVER_RATING * max(c_rate * capacity_ah, amps)), 0.001)
        for amps, c_rate in zip((charge_a, rated_a), cell.rated_c_rates, strict=True)
    )
    if afe:
        family, mohm = FAMILY_OF[afe.chip], afe.shunt_mohm
        in_a = min(in_a, family.counter_range_mv / mohm * (1 - 1e-12))
        discharge_a = min(discharge_a, family.overcurrent_mv[1] / mohm)
    short_a = 2 * number_in(given, "discharge_max_a", discharge_a)
    # A discharge limit beyond the chip is left to be refused as that.
    if afe and short_a <= 3 * family.overcurrent_mv[1] / mohm:
        lowest_mv, highest_mv = family.short_circuit_mv
        short_a = min(max(short_a, lowest_mv / mohm), highest_mv / mohm)
    return own.model_dump() | {
        "cell_max_release_v": min(own.cell_max_release_v, round(max_v - 0.1, 6)),
        "cell_min_release_v": max(own.cell_min_release_v, round(min_v + 0.1, 6)),
        "charge_max_a": in_a,
        "discharge_max_a": discharge_a,
        "short_circuit_a": short_a,
    }


def charge_current_a(
    given: dict[str, Any], cell: Cell, capacity_ah: float, rated_a: float
) -> float:
    usual_a = min(rated_a, min(cell.rated_c_rates[0], 1) * capacity_ah)
    return min(number_in(given, "current_a", usual_a), 2000)


def charge(
    given: dict[str, Any], cell: Cell, limits: Limits, capacity_ah: float, current_a: float
) -> dict[str, Any]:
    cell_v = min(cell.full_v, round(limits.cell_max_v - 0.05, 6))
    float_v = max(min(_LFP_FLOAT_V, number_in(given, "cell_v", cell_v)), 1.5)
    return {
        "current_a": current_a,
        "cell_v": cell_v,
        "tail_current_a": capacity_ah / 20,
        "absorption_s": 3600.0 if cell.is_lfp else 7200.0,
        "float_v": float_v if cell.is_lfp else None,
        "rebulk_percent": 10.0 if cell.is_lfp else 5.0,
    }


def absorption_v(given: dict[str, Any], cell: Cell, charge: Charge, balancing: Balancing) -> float:
    if "cell_v" in given or not cell.is_lfp:
        return charge.cell_v
    return min(charge.cell_v, max(LFP_KNEE_V, round(balancing.start_v + 0.01, 6)))


def soc(given: dict[str, Any], capacity_ah: float, afe: Afe | None) -> dict[str, Any]:
    offset_a = FAMILY_OF[afe.chip].counter_offset_mv / afe.shunt_mohm if afe else capacity_ah / 200
    return {
        "current_offset_a": offset_a,
        "rest_current_a": max(
            capacity_ah / 100, 2 * number_in(given, "current_offset_a", offset_a)
        ),
    }


def switches(given: SwitchOptions, rated_a: float, soc: Soc) -> SwitchOptions:
    bypass_a = given.diode_bypass_a or bypass_current_a(rated_a, soc)
    return given.model_copy(update={"diode_bypass_a": bypass_a if given.diode_bypass else None})


def bypass_current_a(rated_a: float, soc: Soc) -> float:
    """Under it, a body diode makes less heat than the closed FETs do at their rating."""
    return max(rated_a / 25, 8 * soc.current_offset_a)


def balancing(
    given: dict[str, Any],
    cell: Cell,
    limits: Limits,
    charge: Charge,
    capacity_ah: float,
    strings: int,
    calibrated: bool,
) -> dict[str, Any]:
    return {
        "spread_v": 0.0025 if calibrated else 0.010,
        "reading_error_v": 0.001 if calibrated else 0.0 if "spread_v" in given else 0.010,
        "start_v": min(cell.cell.balance_start_v, round(charge.cell_v - 0.05, 6)),
        "max_current_a": capacity_ah / 5,
        "max_c": limits.charge_max_c,
        "transfer_a": min(0.68, charge.current_a / strings / 2),
    }


def number_in(given: dict[str, Any], key: str, default: float) -> float:
    """What the user wrote, if it is a number. Validation deals with the rest."""
    value = given.get(key)
    return value if isinstance(value, int | float) and abs(value) < 1e9 else default
