"""The table against the specification, with every setting at a value of its own."""

from dataclasses import replace

import pytest

from bms.safety import signals as s
from hal.front_end import Trip
from tests.bms.safety.support import rules_of
from tests.support import ALL_LINES, make_pack

LIMITS = {
    "cell_max_v": 4.24, "cell_max_release_v": 4.14, "cell_max_delay_s": 2.5,
    "cell_min_v": 2.9, "cell_min_release_v": 3.2, "cell_min_delay_s": 4.5,
    "pack_max_v": 42.2, "pack_min_v": 30, "deep_discharge_v": 2.1, "cell_spread_v": 0.25,
    "charge_max_a": 14, "charge_delay_s": 1.5, "discharge_max_a": 22, "discharge_delay_s": 0.7,
    "short_circuit_a": 50, "charge_min_c": 1, "charge_max_c": 44, "discharge_min_c": -18,
    "discharge_max_c": 58, "temperature_delay_s": 3.5, "temperature_hysteresis_c": 4,
    "temperature_rise_c_per_s": 0.6, "soc_low_percent": 12, "soc_high_percent": 96,
    "measurement_timeout_s": 1.75, "release_delay_s": 6, "retry_delay_s": 11, "retries": 4,
}  # fmt: skip
EXPECTED = """
cell_overvoltage | HIGHEST_CELL | above 4.24 V for 2.5 s | below 4.14 V for 6 s | C | automatic
cell_undervoltage | LOWEST_CELL | below 2.9 V for 4.5 s | above 3.2 V for 6 s | D | automatic
deep_discharge | LOWEST_CELL | below 2.1 V for 10 s | above 2.9 V | C | consent
cell_spread | SPREAD | above 0.25 V for 10 s | below 0.2 V for 10 s | - | automatic
pack_overvoltage | PACK_VOLTAGE | above 42.2 V for 2.5 s | below 41.2 V for 6 s | C | automatic
pack_undervoltage | PACK_VOLTAGE | below 30 V for 4.5 s | above 33 V for 6 s | D | automatic
charge_overcurrent | CHARGE_CURRENT | above 14 A for 1.5 s | below 7 A for 11 s | C | 4
charge_above_limit | EXCESS_CHARGE | above 0.25 % | below 0.05 % | - | automatic
charge_limit_ignored | EXCESS_CHARGE | above 1 % | below 0.05 % for 11 s | C | automatic
discharge_overcurrent | DISCHARGE_CURRENT | above 22 A for 0.7 s | below 11 A for 11 s | D | 4
short_circuit | DISCHARGE_CURRENT | above 50 A for 0.4 s | below 11 A for 11 s | D | 4
charge_overtemperature | HOTTEST | above 44 °C for 3.5 s | below 40 °C for 6 s | C | automatic
charge_undertemperature | COLDEST | below 1 °C for 3.5 s | above 5 °C for 6 s | C | automatic
discharge_overtemperature | HOTTEST | above 58 °C for 3.5 s | below 54 °C for 6 s | D | automatic
discharge_undertemperature | COLDEST | below -18 °C for 3.5 s | above -14 °C for 6 s | D | automatic
temperature_rise | RISE | above 0.6 K/s for 10 s | below 0.3 K/s for 60 s | CD | 1
soc_low | SOC | below 12 % | above 14 % | - | automatic
soc_high | SOC | above 96 % | below 94 % | - | automatic
dead_cell | LOWEST_READING | below 0.5 V for 2 s | above 1 V for 6 s | CD | 4
open_sense_wire | OPEN_WIRE | true for 1 s | false for 6 s | CD | 4
swapped_sense_wires | SWAPPED | true for 1 s | false for 6 s | CD | automatic
thermistor_open | THERMISTOR_OPEN | true for 3.5 s | false for 6 s | CD | automatic
thermistor_shorted | THERMISTOR_SHORTED | true for 3.5 s | false for 6 s | CD | automatic
wrong_input_map | MISWIRED | true for 1 s | false for 6 s | CD | automatic
shunt_reversed | REVERSED | true | false | CD | manual
frozen_readings | FROZEN | true for 3 s | false for 6 s | CD | 4
corrupt_sample | CORRUPT | true | false for 6 s | - | automatic
charge_switch_failed | CHARGE_FET_CURRENT | above 0.2 A for 2 s | below 0.2 A for 6 s | CD | manual
discharge_switch_failed | DISCHARGE_FET_CURRENT | above 0.2 A for 2 s | below 0.2 A for 6 s | CD | manual
bleed_stuck | BLEED_STUCK | true | false | - | automatic
bleed_ineffective | BLEED_INEFFECTIVE | true | false | - | automatic
contactor_welded | WELDED | true for 1 s | false for 6 s | CD | manual
contactor_not_closing | NOT_CLOSING | true | false for 11 s | CD | 4
precharge_failed | PRECHARGE_FAILED | true | false for 11 s | D | 2
interlock_open | INTERLOCK_OPEN | true for 0.1 s | false for 6 s | CD | automatic
line_failed | LINE_FAILED | true for 0.1 s | false for 6 s | CD | automatic
bus_errors | BUS_ERRORS | above 10 a minute | below 2 a minute | - | automatic
measurement_timeout | NO_MEASUREMENT | true for 1.75 s | false for 6 s | CD | automatic
outputs_ignored | OUTPUTS_IGNORED | true for 1.75 s | false for 6 s | CD | 4
front_end_reset | SETTINGS_LOST | true | false for 6 s | CD | 4
second_master | SECOND_MASTER | true | false for 60 s | CD | 4
front_end_fault | FRONT_END_FAULT | true | false for 6 s | CD | automatic
front_end_hot | FRONT_END_HOT | true | false for 6 s | CD | automatic
host_watchdog | HOST_WAS_SILENT | true | false for 6 s | CD | automatic
external_override | OVERRIDDEN | true | false for 6 s | CD | automatic
counter_stalled | COUNTER_STALLED | true | false for 6 s | CD | 4
alert_line | ALERT_MISSING | true for 2 s | false for 60 s | - | automatic
internal_error | SAFETY_TASK_FAILED | true | false | CD | manual
task_error | TASK_FAILED | true | false for 60 s | - | automatic
overrun | OVERRUN | true | false for 60 s | - | automatic
storage_failed | STORAGE_FAILED | true | false for 60 s | - | automatic
link_failed | LINK_FAILED | true for 5 s | false for 5 s | - | automatic
clock_jump | CLOCK_JUMPED | true | false for 60 s | - | automatic
host_shutdown | PARKING | true | false | - | automatic
"""  # noqa: E501


def rules(**tables):
    soc = {"current_offset_a": 0.01, "rest_current_a": 0.05} | tables.pop("soc", {})
    return {rule.name: rule for rule in rules_of(make_pack(series=10, soc=soc, **tables))}


def test_every_row():
    names = {value: name for name, value in vars(s).items() if isinstance(value, s.Signal)}
    rows = [
        [
            rule.name,
            names[rule.watches],
            rule.describe(rule.trip),
            rule.describe(rule.release),
            {(): "-", ("charge",): "C", ("discharge",): "D", ("charge", "discharge"): "CD"}[
                rule.blocks
            ],
            str(rule.retries) if rule.recovery == "retries" else rule.recovery.value,
        ]
        for rule in rules(limits=LIMITS, **ALL_LINES).values()
    ]
    assert rows == [line.split(" | ") for line in EXPECTED.strip().splitlines()]


def test_each_level_can_be_timed_and_each_flag_is_judged_at_one_and_zero():
    for rule in rules(limits=LIMITS, **ALL_LINES).values():
        assert min(rule.trip.for_s, rule.release.for_s) >= 0
        assert {rule.trip.rising, rule.release.rising} == {True, False}
        if not rule.watches.unit:
            assert [rule.trip.holds(1), rule.trip.holds(0)] == [True, False]
            assert [rule.release.holds(1), rule.release.holds(0)] == [False, True]


def test_the_chips_trips_raise_the_faults_of_the_same_hazard():
    assert {rule.hardware: name for name, rule in rules().items() if rule.hardware} == {
        Trip.OVERVOLTAGE: "cell_overvoltage",
        Trip.UNDERVOLTAGE: "cell_undervoltage",
        Trip.OVERCURRENT: "discharge_overcurrent",
        Trip.SHORT_CIRCUIT: "short_circuit",
        Trip.CHARGE_OVERCURRENT: "charge_overcurrent",
        Trip.CHARGE_HOT: "charge_overtemperature",
        Trip.CHARGE_COLD: "charge_undertemperature",
        Trip.DISCHARGE_HOT: "discharge_overtemperature",
        Trip.DISCHARGE_COLD: "discharge_undertemperature",
    }


def test_the_diagnostics_flags_raise_the_faults_of_the_same_hazard():
    table = rules(limits=LIMITS, **ALL_LINES)
    assert {name: rule.also for name, rule in table.items() if rule.also != ()} == {
        "cell_overvoltage": (s.HIGH_PEAKS, s.HIDDEN_HIGH),
        "cell_undervoltage": (s.LOW_DIPS, s.STILL_NEAR_EMPTY),
        "charge_overcurrent": (s.CHARGE_I2T,),
        "discharge_overcurrent": (s.DISCHARGE_I2T,),
        "charge_switch_failed": (s.CHARGE_FET_STUCK,),
        "discharge_switch_failed": (s.DISCHARGE_FET_STUCK,),
    }


def test_the_heartbeat_stops_whenever_the_bms_cannot_be_sure_to_open_a_switch():
    table = rules(limits=LIMITS, **ALL_LINES)
    assert {name for name, rule in table.items() if rule.stops_heartbeat} == {
        "measurement_timeout", "outputs_ignored", "charge_switch_failed", "discharge_switch_failed",
        "line_failed", "contactor_welded", "internal_error", "second_master",
    }  # fmt: skip


@pytest.mark.parametrize(("blocks", "directions"), [(True, ("charge", "discharge")), (False, ())])
def test_an_insulation_monitor_blocks_or_warns(blocks, directions):
    rule = rules(gpio={"insulation": 5}, switches={"insulation_blocks": blocks})["insulation_fault"]
    assert (rule.watches, rule.describe(rule.trip)) == (s.INSULATION_LOST, "true for 1 s")
    assert (rule.describe(rule.release), rule.blocks) == ("false for 5 s", directions)


def test_what_is_not_fitted_has_no_row():
    assert rules(limits=LIMITS, **ALL_LINES).keys() - rules().keys() == {
        "pack_overvoltage", "pack_undervoltage", "contactor_welded", "contactor_not_closing",
        "precharge_failed", "interlock_open", "line_failed",
    }  # fmt: skip


@pytest.mark.parametrize(
    ("tables", "name", "trips"),
    [
        ({"limits": {"discharge_delay_s": 0.02}}, "discharge_overcurrent", "above 20 A for 0.4 s"),
        ({"limits": {"cell_min_delay_s": 1}}, "dead_cell", "below 0.5 V for 1 s"),
        ({"limits": {"cell_max_delay_s": 0.5}}, "open_sense_wire", "true for 0.5 s"),
        ({"soc": {"rest_current_a": 0.3}}, "charge_switch_failed", "above 0.6 A for 2 s"),
    ],
)
def test_rows_that_follow_another_setting(tables, name, trips):
    rule = rules(**tables)[name]
    assert rule.describe(rule.trip) == trips


@pytest.mark.parametrize(
    ("given", "watches", "trip", "release", "blocks"),
    [
        (
            {"watch": "pack_v", "above": 41},
            s.PACK_VOLTAGE, "above 41 V for 2 s", "below 41 V for 6 s", (),
        ),
        (
            {"watch": "soc_percent", "below": 20, "release": 30, "delay_s": 7,
             "release_delay_s": 9, "blocks": ["discharge"]},
            s.SOC, "below 20 % for 7 s", "above 30 % for 9 s", ("discharge",),
        ),
        (
            {"watch": "charge_current_a", "above": 0, "release": -1, "delay_s": 0,
             "blocks": ["discharge", "charge", "charge"]},
            s.CHARGE_CURRENT, "above 0 A", "below -1 A for 6 s", ("charge", "discharge"),
        ),
        (
            {"watch": "lowest_temperature_c", "below": -3, "release": 0, "release_delay_s": 0},
            s.COLDEST, "below -3 °C for 2 s", "above 0 °C", (),
        ),
    ],
)  # fmt: skip
def test_an_owners_rule_is_the_last_row_and_recovers_by_itself(
    given, watches, trip, release, blocks
):
    *built_in, own = rules(limits=LIMITS, rule=[{"name": "mine"} | given]).values()
    assert (own.name, own.watches, own.blocks) == ("mine", watches, blocks)
    assert (own.describe(own.trip), own.describe(own.release)) == (trip, release)
    assert (own.own, own.recovery, own.hardware) == (True, "automatic", None)
    assert built_in == list(rules(limits=LIMITS).values())
    assert not any(rule.own for rule in built_in)


def test_a_built_in_fault_yields_its_name_to_an_owners_rule_and_still_applies():
    name = "charge_limit_ignored"
    plain, table = rules(), rules(rule=[{"name": name, "watch": "pack_v", "above": 41}])
    assert table.pop(name).own
    assert table.pop(f"bms.{name}") == replace(plain.pop(name), name=f"bms.{name}")
    assert table == plain


def test_the_chips_own_predischarge_fails_by_the_diagnostics_word():
    afe = {"chip": "bq76952", "shunt_mohm": 1, "thermistors": [1]}
    rule = rules(afe=afe, precharge={"resistor_ohm": 20})["precharge_failed"]
    assert (rule.watches, rule.blocks) == (s.PREDISCHARGE_FAILED, ("discharge",))
