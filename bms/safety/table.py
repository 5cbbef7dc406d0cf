"""Every fault, one row each: name, signal, trip, release, what it blocks and how it recovers."""

from dataclasses import replace

from bms.fault_names import BUILT_IN, Name
from bms.safety import signals as s
from bms.safety.limits import SafetyLimits
from bms.safety.readings import DEAD_CELL_V
from bms.safety.rule import BOTH, CHARGE, DISCHARGE, WARNING, Recovery, Rule
from hal.front_end import Trip
from hal.lines import Input, Output

from bms.safety.rule import above, below, is_clear, is_set  # isort: skip

RETRY, MANUAL, CONSENT = Recovery.RETRY, Recovery.MANUAL, Recovery.CONSENT
# One conversion can be read in two cycles, so anything shorter could trip on a single sample.
_SHORTEST_S = 0.4
_SOC_HYSTERESIS = 2.0


def fault_table(lim: SafetyLimits) -> list[Rule]:
    groups = (_voltage, _current, _temperature, _soc, _sensors, _power_path, _front_end, _host)
    taken = {rule.name for rule in lim.own_rules}
    rules = [rule for group in groups for rule in group(lim)]
    renamed = [replace(r, name=BUILT_IN + r.name) if r.name in taken else r for r in rules]
    return [*renamed, *lim.own_rules]


# fmt: off
def _voltage(lim: SafetyLimits) -> list[Rule]:
    high_s, low_s, gone_s = lim.cell_max_delay_s, lim.cell_min_delay_s, lim.release_delay_s
    rules = [
        Rule(Name.CELL_OVERVOLTAGE, s.HIGHEST_CELL, above(lim.cell_max_v, high_s),
             below(lim.cell_max_release_v, gone_s), CHARGE, hardware=Trip.OVERVOLTAGE,
             also=(s.HIGH_PEAKS, s.HIDDEN_HIGH)),
        Rule(Name.CELL_UNDERVOLTAGE, s.LOWEST_CELL, below(lim.cell_min_v, low_s),
             above(lim.cell_min_release_v, gone_s), DISCHARGE, hardware=Trip.UNDERVOLTAGE,
             also=(s.LOW_DIPS, s.STILL_NEAR_EMPTY)),
        Rule(Name.DEEP_DISCHARGE, s.LOWEST_CELL, below(lim.deep_discharge_v, 10),
             above(lim.cell_min_v, 0), CHARGE, CONSENT),
        Rule(Name.CELL_SPREAD, s.SPREAD, above(lim.cell_spread_v, 10),
             below(0.8 * lim.cell_spread_v, 10), WARNING),
    ]
    if lim.pack_max_v is not None:
        release_v = lim.pack_max_v - lim.series * (lim.cell_max_v - lim.cell_max_release_v)
        rules.append(Rule(Name.PACK_OVERVOLTAGE, s.PACK_VOLTAGE, above(lim.pack_max_v, high_s),
                          below(release_v, gone_s), CHARGE))
    if lim.pack_min_v is not None:
        release_v = lim.pack_min_v + lim.series * (lim.cell_min_release_v - lim.cell_min_v)
        rules.append(Rule(Name.PACK_UNDERVOLTAGE, s.PACK_VOLTAGE, below(lim.pack_min_v, low_s),
                          above(release_v, gone_s), DISCHARGE))
    return rules


def _current(lim: SafetyLimits) -> list[Rule]:
    out_s, wait_s = max(lim.discharge_delay_s, _SHORTEST_S), lim.retry_delay_s
    return [
        Rule(Name.CHARGE_OVERCURRENT, s.CHARGE_CURRENT, above(lim.charge_max_a, lim.charge_delay_s),
             below(lim.charge_max_a / 2, wait_s), CHARGE, RETRY, lim.retries,
             Trip.CHARGE_OVERCURRENT, also=(s.CHARGE_I2T,)),
        Rule(Name.CHARGE_ABOVE_LIMIT, s.EXCESS_CHARGE, above(0.25, 0), below(0.05, 0), WARNING),
        Rule(Name.CHARGE_LIMIT_IGNORED, s.EXCESS_CHARGE, above(1, 0), below(0.05, wait_s), CHARGE),
        Rule(Name.DISCHARGE_OVERCURRENT, s.DISCHARGE_CURRENT, above(lim.discharge_max_a, out_s),
             below(lim.discharge_max_a / 2, wait_s), DISCHARGE, RETRY, lim.retries,
             Trip.OVERCURRENT, also=(s.DISCHARGE_I2T,)),
        Rule(Name.SHORT_CIRCUIT, s.DISCHARGE_CURRENT, above(lim.short_circuit_a, _SHORTEST_S),
             below(lim.discharge_max_a / 2, wait_s), DISCHARGE, RETRY, lim.retries,
             Trip.SHORT_CIRCUIT),
    ]


def _temperature(lim: SafetyLimits) -> list[Rule]:
    out_s, gone_s, back = lim.temperature_delay_s, lim.release_delay_s, lim.temperature_hysteresis_c
    return [
        Rule(Name.CHARGE_OVERTEMPERATURE, s.HOTTEST, above(lim.charge_max_c, out_s),
             below(lim.charge_max_c - back, gone_s), CHARGE, hardware=Trip.CHARGE_HOT),
        Rule(Name.CHARGE_UNDERTEMPERATURE, s.COLDEST, below(lim.charge_min_c, out_s),
             above(lim.charge_min_c + back, gone_s), CHARGE, hardware=Trip.CHARGE_COLD),
        Rule(Name.DISCHARGE_OVERTEMPERATURE, s.HOTTEST, above(lim.discharge_max_c, out_s),
             below(lim.discharge_max_c - back, gone_s), DISCHARGE, hardware=Trip.DISCHARGE_HOT),
        Rule(Name.DISCHARGE_UNDERTEMPERATURE, s.COLDEST, below(lim.discharge_min_c, out_s),
             above(lim.discharge_min_c + back, gone_s), DISCHARGE, hardware=Trip.DISCHARGE_COLD),
        Rule(Name.TEMPERATURE_RISE, s.RISE, above(lim.temperature_rise_c_per_s, 10),
             below(lim.temperature_rise_c_per_s / 2, 60), BOTH, RETRY, 1),
    ]


def _soc(lim: SafetyLimits) -> list[Rule]:
    low, high = lim.soc_low_percent, lim.soc_high_percent
    return [
        Rule(Name.SOC_LOW, s.SOC, below(low, 0), above(low + _SOC_HYSTERESIS, 0), WARNING),
        Rule(Name.SOC_HIGH, s.SOC, above(high, 0), below(high - _SOC_HYSTERESIS, 0), WARNING),
    ]


def _sensors(lim: SafetyLimits) -> list[Rule]:
    out_s, gone_s = lim.temperature_delay_s, lim.release_delay_s
    return [
        Rule(Name.DEAD_CELL, s.LOWEST_READING, below(DEAD_CELL_V, min(lim.cell_min_delay_s, 2)),
             above(2 * DEAD_CELL_V, gone_s), BOTH, RETRY, lim.retries),
        Rule(Name.OPEN_SENSE_WIRE, s.OPEN_WIRE, is_set(min(lim.cell_max_delay_s, 1)),
             is_clear(gone_s), BOTH, RETRY, lim.retries),
        Rule(Name.SWAPPED_SENSE_WIRES, s.SWAPPED, is_set(1), is_clear(gone_s), BOTH),
        Rule(Name.THERMISTOR_OPEN, s.THERMISTOR_OPEN, is_set(out_s), is_clear(gone_s), BOTH),
        Rule(Name.THERMISTOR_SHORTED, s.THERMISTOR_SHORTED, is_set(out_s), is_clear(gone_s), BOTH),
        Rule(Name.WRONG_INPUT_MAP, s.MISWIRED, is_set(1), is_clear(gone_s), BOTH),
        Rule(Name.SHUNT_REVERSED, s.REVERSED, is_set(0), is_clear(0), BOTH, MANUAL),
        Rule(Name.FROZEN_READINGS, s.FROZEN, is_set(3), is_clear(gone_s), BOTH, RETRY, lim.retries),
        Rule(Name.CORRUPT_SAMPLE, s.CORRUPT, is_set(0), is_clear(gone_s), WARNING),
    ]


def _power_path(lim: SafetyLimits) -> list[Rule]:
    stuck_a, gone_s = lim.stuck_fet_a, lim.release_delay_s
    rules = [
        Rule(Name.CHARGE_SWITCH_FAILED, s.CHARGE_FET_CURRENT, above(stuck_a, 2),
             below(stuck_a, gone_s), BOTH, MANUAL, also=(s.CHARGE_FET_STUCK,),
             stops_heartbeat=True),
        Rule(Name.DISCHARGE_SWITCH_FAILED, s.DISCHARGE_FET_CURRENT, above(stuck_a, 2),
             below(stuck_a, gone_s), BOTH, MANUAL, also=(s.DISCHARGE_FET_STUCK,),
             stops_heartbeat=True),
        Rule(Name.BLEED_STUCK, s.BLEED_STUCK, is_set(0), is_clear(0), WARNING),
        Rule(Name.BLEED_INEFFECTIVE, s.BLEED_INEFFECTIVE, is_set(0), is_clear(0), WARNING),
    ]
    if Output.CONTACTOR in lim.lines:
        rules += [
            Rule(Name.CONTACTOR_WELDED, s.WELDED, is_set(1), is_clear(gone_s), BOTH, MANUAL,
                 stops_heartbeat=True),
            Rule(Name.CONTACTOR_NOT_CLOSING, s.NOT_CLOSING, is_set(0), is_clear(lim.retry_delay_s),
                 BOTH, RETRY, lim.retries),
        ]
    if lim.precharge:
        failed = s.PREDISCHARGE_FAILED if lim.precharge.by_chip else s.PRECHARGE_FAILED
        rules.append(Rule(Name.PRECHARGE_FAILED, failed, is_set(0),
                          is_clear(lim.retry_delay_s), DISCHARGE, RETRY, lim.precharge.tries - 1))
    if Input.INTERLOCK in lim.lines:
        rules.append(Rule(Name.INTERLOCK_OPEN, s.INTERLOCK_OPEN, is_set(0.1), is_clear(gone_s),
                          BOTH))
    if Input.INSULATION in lim.lines:
        rules.append(Rule(Name.INSULATION_FAULT, s.INSULATION_LOST, is_set(1), is_clear(gone_s),
                          BOTH if lim.insulation_blocks else WARNING))
    if lim.lines:
        rules.append(Rule(Name.LINE_FAILED, s.LINE_FAILED, is_set(0.1), is_clear(gone_s), BOTH,
                          stops_heartbeat=True))
    return rules


def _front_end(lim: SafetyLimits) -> list[Rule]:
    blind_s, gone = lim.measurement_timeout_s, is_clear(lim.release_delay_s)
    return [
        Rule(Name.BUS_ERRORS, s.BUS_ERRORS, above(10, 0), below(2, 0), WARNING),
        Rule(Name.MEASUREMENT_TIMEOUT, s.NO_MEASUREMENT, is_set(blind_s), gone, BOTH,
             stops_heartbeat=True),
        Rule(Name.OUTPUTS_IGNORED, s.OUTPUTS_IGNORED, is_set(blind_s), gone, BOTH, RETRY,
             lim.retries, stops_heartbeat=True),
        Rule(Name.FRONT_END_RESET, s.SETTINGS_LOST, is_set(0), gone, BOTH, RETRY, lim.retries),
        Rule(Name.SECOND_MASTER, s.SECOND_MASTER, is_set(0), is_clear(60), BOTH, RETRY,
             lim.retries, stops_heartbeat=True),
        Rule(Name.FRONT_END_FAULT, s.FRONT_END_FAULT, is_set(0), gone, BOTH),
        Rule(Name.FRONT_END_HOT, s.FRONT_END_HOT, is_set(0), gone, BOTH),
        Rule(Name.HOST_WATCHDOG, s.HOST_WAS_SILENT, is_set(0), gone, BOTH),
        Rule(Name.EXTERNAL_OVERRIDE, s.OVERRIDDEN, is_set(0), gone, BOTH),
        Rule(Name.COUNTER_STALLED, s.COUNTER_STALLED, is_set(0), gone, BOTH, RETRY, lim.retries),
        Rule(Name.ALERT_LINE, s.ALERT_MISSING, is_set(2), is_clear(60), WARNING),
    ]


def _host(lim: SafetyLimits) -> list[Rule]:
    return [
        Rule(Name.INTERNAL_ERROR, s.SAFETY_TASK_FAILED, is_set(0), is_clear(0), BOTH, MANUAL,
             stops_heartbeat=True),
        Rule(Name.TASK_ERROR, s.TASK_FAILED, is_set(0), is_clear(60), WARNING),
        Rule(Name.OVERRUN, s.OVERRUN, is_set(0), is_clear(60), WARNING),
        Rule(Name.STORAGE_FAILED, s.STORAGE_FAILED, is_set(0), is_clear(60), WARNING),
        Rule(Name.LINK_FAILED, s.LINK_FAILED, is_set(5), is_clear(5), WARNING),
        Rule(Name.CLOCK_JUMP, s.CLOCK_JUMPED, is_set(0), is_clear(60), WARNING),
        Rule(Name.HOST_SHUTDOWN, s.PARKING, is_set(0), is_clear(0), WARNING),
    ]
# fmt: on
