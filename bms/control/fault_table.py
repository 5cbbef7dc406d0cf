"""Every fault, one row each: name, signal, trip, release, what it blocks and how it recovers."""

from dataclasses import replace

from bms.control import signals as s
from bms.control.plausibility import DEAD_CELL_V
from bms.control.rule import BOTH, CHARGE, DISCHARGE, WARNING, Recovery, Rule

from bms.control.rule import above, below, is_clear, is_set  # isort: skip
from bms.settings.pack import Pack
from hal.front_end import Trip

RETRY, MANUAL = Recovery.RETRY, Recovery.MANUAL
# One conversion can be read in two cycles, so anything shorter could trip on a single sample.
_SHORTEST_S = 0.4
_SOC_HYSTERESIS = 2.0


def fault_table(pack: Pack) -> list[Rule]:
    rules = _voltage(pack) + _current(pack) + _temperature(pack) + _soc(pack) + _system(pack)
    return [
        replace(rule, retries=pack.limits.retries) if rule.recovery is RETRY else rule
        for rule in rules
    ]


# fmt: off
def _voltage(pack: Pack) -> list[Rule]:
    lim = pack.limits
    high_s, low_s, gone_s = lim.cell_max_delay_s, lim.cell_min_delay_s, lim.release_delay_s
    rules = [
        Rule("cell_overvoltage", s.HIGHEST_CELL, above(lim.cell_max_v, high_s),
             below(lim.cell_max_release_v, gone_s), CHARGE, hardware=Trip.OVERVOLTAGE),
        Rule("cell_undervoltage", s.LOWEST_CELL, below(lim.cell_min_v, low_s),
             above(lim.cell_min_release_v, gone_s), DISCHARGE, hardware=Trip.UNDERVOLTAGE),
        Rule("dead_cell", s.LOWEST_READING, below(DEAD_CELL_V, min(low_s, 2.0)),
             above(2 * DEAD_CELL_V, gone_s), BOTH, RETRY),
    ]
    if lim.pack_max_v is not None:
        release_v = lim.pack_max_v - pack.series * (lim.cell_max_v - lim.cell_max_release_v)
        rules.append(Rule("pack_overvoltage", s.PACK_VOLTAGE, above(lim.pack_max_v, high_s),
                          below(release_v, gone_s), CHARGE))
    if lim.pack_min_v is not None:
        release_v = lim.pack_min_v + pack.series * (lim.cell_min_release_v - lim.cell_min_v)
        rules.append(Rule("pack_undervoltage", s.PACK_VOLTAGE, below(lim.pack_min_v, low_s),
                          above(release_v, gone_s), DISCHARGE))
    return rules


def _current(pack: Pack) -> list[Rule]:
    lim = pack.limits
    out_s, wait_s = max(lim.discharge_delay_s, _SHORTEST_S), lim.retry_delay_s
    return [
        Rule("charge_overcurrent", s.CHARGE_CURRENT, above(lim.charge_max_a, lim.charge_delay_s),
             below(lim.charge_max_a / 2, wait_s), CHARGE, RETRY),
        Rule("discharge_overcurrent", s.DISCHARGE_CURRENT, above(lim.discharge_max_a, out_s),
             below(lim.discharge_max_a / 2, wait_s), DISCHARGE, RETRY, hardware=Trip.OVERCURRENT),
        Rule("short_circuit", s.DISCHARGE_CURRENT, above(lim.short_circuit_a, _SHORTEST_S),
             below(lim.discharge_max_a / 2, wait_s), DISCHARGE, RETRY, hardware=Trip.SHORT_CIRCUIT),
    ]


def _temperature(pack: Pack) -> list[Rule]:
    lim = pack.limits
    out_s, gone_s, back = lim.temperature_delay_s, lim.release_delay_s, lim.temperature_hysteresis_c
    return [
        Rule("charge_overtemperature", s.HOTTEST, above(lim.charge_max_c, out_s),
             below(lim.charge_max_c - back, gone_s), CHARGE),
        Rule("charge_undertemperature", s.COLDEST, below(lim.charge_min_c, out_s),
             above(lim.charge_min_c + back, gone_s), CHARGE),
        Rule("discharge_overtemperature", s.HOTTEST, above(lim.discharge_max_c, out_s),
             below(lim.discharge_max_c - back, gone_s), DISCHARGE),
        Rule("discharge_undertemperature", s.COLDEST, below(lim.discharge_min_c, out_s),
             above(lim.discharge_min_c + back, gone_s), DISCHARGE),
        Rule("thermistor_open", s.THERMISTOR_OPEN, is_set(out_s), is_clear(gone_s), BOTH),
        Rule("thermistor_shorted", s.THERMISTOR_SHORTED, is_set(out_s), is_clear(gone_s), BOTH),
    ]


def _soc(pack: Pack) -> list[Rule]:
    low, high = pack.limits.soc_low_percent, pack.limits.soc_high_percent
    return [
        Rule("soc_low", s.SOC, below(low, 0), above(low + _SOC_HYSTERESIS, 0), WARNING),
        Rule("soc_high", s.SOC, above(high, 0), below(high - _SOC_HYSTERESIS, 0), WARNING),
    ]


def _system(pack: Pack) -> list[Rule]:
    blind_s, gone_s = pack.limits.measurement_timeout_s, pack.limits.release_delay_s
    return [
        Rule("corrupt_sample", s.CORRUPT, is_set(0), is_clear(gone_s), WARNING),
        Rule("measurement_timeout", s.BLIND, is_set(blind_s), is_clear(gone_s), BOTH),
        Rule("front_end_reset", s.SETTINGS_LOST, is_set(0), is_clear(gone_s), BOTH, RETRY),
        Rule("front_end_fault", s.FRONT_END_FAULT, is_set(0), is_clear(gone_s), BOTH),
        Rule("external_override", s.OVERRIDDEN, is_set(0), is_clear(gone_s), BOTH),
        Rule("outputs_ignored", s.OUTPUTS_IGNORED, is_set(blind_s), is_clear(gone_s), BOTH, RETRY),
        Rule("internal_error", s.SAFETY_TASK_FAILED, is_set(0), is_clear(0), BOTH, MANUAL),
        Rule("task_error", s.TASK_FAILED, is_set(0), is_clear(60), WARNING),
    ]
# fmt: on
