import pytest

from bms.control.auxiliaries import Auxiliaries
from bms.control.lifecycle import State
from bms.safety import BOTH, Fault, Protection
from bms.safety import signals as s
from bms.safety.signals import Reading
from tests.bms.safety.support import rules_of
from tests.support import make_pack

CLIMATE = make_pack(gpio={"heater": 9, "fan": 10})
EXTERNAL = make_pack(gpio={"heater": 9}, thermal={"heater_supply": "external"})
INDICATORS = make_pack(gpio={"led": 9, "buzzer": 10})
OWN = make_pack(
    gpio={"heater": 9, "spare_1": 10, "spare_2": 11},
    rule=[
        {"name": "low", "watch": "soc_percent", "below": 30, "output": "spare_1"},
        {"name": "high", "watch": "soc_percent", "above": 80, "output": "spare_1"},
        {"name": "flat", "watch": "soc_percent", "below": 10, "output": "spare_2"},
        {"name": "stop", "watch": "soc_percent", "below": 5, "blocks": list(BOTH)},
    ],
)


def between(coldest_c, hottest_c):
    return {s.COLDEST: Reading(coldest_c), s.HOTTEST: Reading(hottest_c)}


COLD, HOT = between(-5, 0), between(20, 40)


def faults(*names, blocks=(), rules=()):
    return Protection(rules, [Fault(name, 0.0, blocks, "", locked=True) for name in names])


def decide(auxiliaries, now_s=0.0, readings=COLD, protection=None, state=State.ACTIVE, off=False):
    auxiliaries.decide(now_s, readings, protection or faults(), state, off)
    return auxiliaries.lines


def test_every_line_is_off_at_the_start_and_from_a_stop_on():
    auxiliaries = Auxiliaries(CLIMATE)
    assert auxiliaries.lines == set()
    assert decide(auxiliaries) == {"heater"}
    auxiliaries.stop()
    assert decide(auxiliaries, 1, state=State.SHUTDOWN) == set()


def test_only_lines_that_are_fitted_come_on():
    assert decide(Auxiliaries(make_pack())) == set()
    assert decide(Auxiliaries(EXTERNAL), readings=HOT) == set()


@pytest.mark.parametrize(
    ("readings", "lines"),
    [(between(4, 20), {"heater"}), (between(4, 36), {"fan"}), (between(6, 34), set()), ({}, set())],
)
def test_the_heater_is_for_the_coldest_sensor_and_the_fan_for_the_hottest(readings, lines):
    assert decide(Auxiliaries(CLIMATE), readings=readings) == lines


def test_a_missing_temperature_changes_nothing():
    auxiliaries = Auxiliaries(CLIMATE)
    assert [decide(auxiliaries), decide(auxiliaries, 1, {})] == [{"heater"}] * 2


@pytest.mark.parametrize(
    ("name", "lines"),
    [
        ("charge_undertemperature", {"heater"}),
        ("discharge_undertemperature", {"heater"}),
        ("cell_overvoltage", set()),
    ],
)
def test_a_pack_that_cold_blocks_is_heated_past_its_release(name, lines):
    assert decide(Auxiliaries(CLIMATE), 0, between(5.5, 6), faults(name)) == lines


@pytest.mark.parametrize(
    ("situation", "lines"),
    [
        ({"state": State.BOOT}, set()),
        ({"state": State.SELF_TEST}, set()),
        ({"state": State.STANDBY}, {"heater"}),
        ({"off": True}, set()),
    ],
)
def test_no_heat_before_the_self_test_or_while_the_pack_is_held_off(situation, lines):
    assert decide(Auxiliaries(EXTERNAL), **situation) == lines


@pytest.mark.parametrize(("blocks", "heater"), [(("charge",), {"heater"}), (BOTH, set())])
def test_a_fault_that_stops_everything_stops_the_heater_but_not_the_fan(blocks, heater):
    protection = faults("any", blocks=blocks)
    assert decide(Auxiliaries(CLIMATE), 0, COLD, protection) == heater
    assert decide(Auxiliaries(CLIMATE), 0, HOT, protection) == {"fan"}


@pytest.mark.parametrize("name", ["cell_undervoltage", "pack_undervoltage"])
def test_an_empty_pack_feeds_neither_heater_nor_fan(name):
    assert decide(Auxiliaries(CLIMATE), 0, COLD, faults(name)) == set()
    assert decide(Auxiliaries(CLIMATE), 0, HOT, faults(name)) == set()
    assert decide(Auxiliaries(EXTERNAL), 0, COLD, faults(name)) == {"heater"}


def test_no_heater_warms_a_cell_that_may_have_shorted():
    assert decide(Auxiliaries(EXTERNAL), 0, COLD, faults("deep_discharge")) == set()


def test_a_cell_that_has_read_dead_gets_an_hour_to_cool_which_no_restart_shortens():
    before = Auxiliaries(EXTERNAL)
    decide(before, 0, COLD, faults("dead_cell"))
    assert decide(before, 600) == set()
    after = Auxiliaries(EXTERNAL, before.unanswered)
    assert [decide(after, now_s) for now_s in (0, 2999, 3000)] == [set(), set(), {"heater"}]


@pytest.mark.parametrize(("off", "lines"), [(False, set()), (True, {"heater"})])
def test_only_real_heating_counts_against_a_reading_that_stands_still(off, lines):
    auxiliaries = Auxiliaries(CLIMATE)
    decide(auxiliaries, 0, off=off)
    assert decide(auxiliaries, 120) == lines


@pytest.mark.parametrize(
    ("now_s", "state", "blocks", "lines"),
    [
        (1, State.ACTIVE, (), {"led"}),
        (1, State.STANDBY, (), set()),
        (1, State.FAULT, BOTH, {"led"}),
        (2, State.FAULT, BOTH, {"led", "buzzer"}),
    ],
)
def test_the_indicators_show_the_state_and_the_faults(now_s, state, blocks, lines):
    assert decide(Auxiliaries(INDICATORS), now_s, {}, faults("any", blocks=blocks), state) == lines


@pytest.mark.parametrize(
    ("names", "lines"),
    [
        ([], set()),
        (["low"], {"spare_1"}),
        (["high"], {"spare_1"}),
        (["low", "flat", "stop"], {"spare_1", "spare_2"}),
    ],
)
def test_a_spare_line_is_on_while_any_of_its_rules_is_active(names, lines):
    assert decide(Auxiliaries(OWN), 0, {}, faults(*names)) == lines


def test_an_owners_rule_that_blocks_both_directions_leaves_the_heater_on():
    protection = faults("stop", blocks=BOTH, rules=rules_of(OWN))
    assert decide(Auxiliaries(OWN), 0, COLD, protection) == {"heater"}


@pytest.mark.parametrize(("name", "lines"), [("chilly", {"heater"}), ("cool", set())])
def test_a_pack_that_an_owners_rule_blocks_in_the_cold_is_heated_past_its_release(name, lines):
    cold = {"watch": "lowest_temperature_c", "below": 12, "release": 16}
    rules = [cold | {"name": "chilly", "blocks": ["charge"]}, cold | {"name": "cool"}]
    auxiliaries = Auxiliaries(make_pack(gpio={"heater": 9}, rule=rules))
    assert decide(auxiliaries, 0, between(16.5, 17), faults(name)) == lines


def with_pack(percent, current_a=0.0, lowest_v=3.6):
    known = {} if percent is None else {s.SOC: Reading(percent)}
    return COLD | known | {s.CHARGE_CURRENT: Reading(current_a), s.LOWEST_CELL: Reading(lowest_v)}


@pytest.mark.parametrize(
    ("pack", "percent", "lowest_v", "lines"),
    [
        (CLIMATE, 30, 3.6, {"heater"}),
        (CLIMATE, 29, 3.6, set()),
        (CLIMATE, None, 3.6, set()),
        (CLIMATE, 80, 3.1, set()),
        (EXTERNAL, 5, 3.1, {"heater"}),
    ],
)
def test_only_a_heater_that_the_pack_feeds_leaves_it_a_reserve(pack, percent, lowest_v, lines):
    auxiliaries = Auxiliaries(pack)
    assert decide(auxiliaries, 0, with_pack(percent, 0.0, lowest_v)) == {"heater"}
    assert decide(auxiliaries, 2, with_pack(percent, -1.0, lowest_v)) == lines
    assert decide(auxiliaries, 3, {}) == lines


@pytest.mark.parametrize(("percent", "heated_s"), [(50, 1), (20, 0)])
def test_no_sensor_has_to_answer_a_look_for_a_charger(percent, heated_s):
    auxiliaries = Auxiliaries(CLIMATE)
    for now_s in (0, 1):
        assert decide(auxiliaries, now_s, with_pack(percent)) == {"heater"}
    assert auxiliaries.unanswered.heated_s == heated_s


def test_a_heater_with_its_own_supply_must_be_answered_too():
    auxiliaries = Auxiliaries(EXTERNAL)
    assert [decide(auxiliaries, now_s) for now_s in (0, 120)] == [{"heater"}, set()]


ALTERNATOR = {"gpio": {"heater": 9, "charge_allowed": 10}}


@pytest.mark.parametrize(
    ("names", "lines"), [([], {"charge_allowed"}), (["charge_above_limit"], {"heater"})]
)
def test_a_charger_far_above_the_limit_is_told_to_stop_and_the_cells_are_warmed(names, lines):
    auxiliaries = Auxiliaries(make_pack(**ALTERNATOR))
    assert decide(auxiliaries, 0, between(15, 15), faults(*names)) == lines


def test_charge_allowed_heeds_the_highest_cell_and_the_permission():
    auxiliaries = Auxiliaries(make_pack(**ALTERNATOR))
    assert decide(auxiliaries, 0, {s.HIGHEST_CELL: Reading(4.24)}) == set()
    assert decide(auxiliaries, 30, {}) == {"charge_allowed"}
    auxiliaries.decide(31, {}, faults(), State.ACTIVE, False, may_charge=False)
    assert auxiliaries.lines == set()


@pytest.mark.parametrize(
    ("name", "lines"),
    [("charge_above_limit", {"charge_allowed"}), ("bms.charge_above_limit", {"heater"})],
)
def test_an_owners_rule_does_not_stand_in_for_the_warning_whose_name_it_has(name, lines):
    rule = {"name": "charge_above_limit", "watch": "pack_v", "above": 50}
    auxiliaries = Auxiliaries(make_pack(**ALTERNATOR, rule=[rule]))
    assert decide(auxiliaries, 0, between(15, 15), faults(name)) == lines
