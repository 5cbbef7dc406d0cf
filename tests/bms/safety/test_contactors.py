"""Times and levels that are finer than a cycle. The sequences are in test_path.py."""

from dataclasses import replace

import pytest

from bms.safety import signals as s
from bms.safety.contactors import Contactors, Phase
from bms.settings.safety_limits import safety_limits
from hal.front_end import Switches
from hal.lines import Input, Output
from tests.support import make_pack, measure

# 40 V through 20 Ω is 2 A at first, and 0.1 A with 5 % to go. The sensor's offset is 0.025 A.
PACK = make_pack(
    series=10,
    gpio={"contactor": 9, "precharge": 10},
    precharge={"resistor_ohm": 20, "timeout_s": 3},
    soc={"current_offset_a": 0.025},
)
# The host takes 2 A at the most, from ten empty cells of 2.9 V.
HOST = replace(PACK, host_draw_w=58.0, host_through_shunt=True)


def made(pack):
    return Contactors(safety_limits(pack))


def step(contactors, now_s, current_a=0.0, on=True, inputs=None):
    contactors.update(now_s, on, on, measure([4.0] * 10, current_a), inputs or {})
    return contactors.phase


def precharging(contactors, from_s=10.0):
    assert [step(contactors, from_s - 0.5), step(contactors, from_s)] == [
        Phase.PARTING,
        Phase.PRECHARGE,
    ]
    return contactors


@pytest.mark.parametrize(
    ("current_a", "for_s", "phase"),
    [
        (-0.0999, 0.25, Phase.CLOSING),
        (-0.0999, 0.24, Phase.PRECHARGE),
        (-0.1, 0.25, Phase.PRECHARGE),
    ],
)
def test_the_gap_must_be_under_five_percent_for_a_quarter_second(current_a, for_s, phase):
    contactors = precharging(made(PACK))
    step(contactors, 12, current_a)
    assert step(contactors, 12 + for_s, current_a) is phase


@pytest.mark.parametrize(("after_s", "reading"), [(0.24, s.CLEAR), (0.25, s.SET)])
def test_feedback_has_a_quarter_second_to_follow(after_s, reading):
    contactors = made(replace(PACK, precharge=None))
    for now_s in (0, 1, 1 + after_s):
        step(contactors, now_s, inputs={Input.CONTACTOR_FEEDBACK: False})
    assert contactors.readings[s.NOT_CLOSING] == reading


def test_no_precharge_starts_while_the_contactor_is_seen_closed():
    contactors = made(PACK)
    for now_s in (0, 1):
        step(contactors, now_s, inputs={Input.CONTACTOR_FEEDBACK: True})
    assert contactors.lines == set()
    step(contactors, 2, inputs={Input.CONTACTOR_FEEDBACK: False})
    assert contactors.lines == {Output.PRECHARGE}


def test_the_first_try_and_one_after_a_whole_try_have_all_of_their_time():
    contactors = made(PACK)
    for from_s in (10, 20):
        precharging(contactors, from_s)
        phases = [step(contactors, from_s + after_s, -1.0) for after_s in (2.9, 3)]
        assert phases == [Phase.PRECHARGE, Phase.OPEN]


@pytest.mark.parametrize(
    ("pack", "most_a"),
    [(PACK, 3.05), (HOST, 5.05), (replace(HOST, host_through_shunt=False), 3.05)],
)
def test_a_weld_is_more_than_one_and_a_half_times_the_resistors_current_and_every_error(
    pack, most_a
):
    contactors = precharging(made(pack))
    step(contactors, 11, -most_a + 0.01)
    assert contactors.readings[s.WELDED] == s.CLEAR
    step(contactors, 12, -most_a - 0.01)
    cause = "more current flows than the precharge resistor passes"
    assert contactors.readings[s.WELDED] == (1, None, cause)


@pytest.mark.parametrize(("from_s", "phase"), [(11.75, Phase.PRECHARGE), (12, Phase.CLOSING)])
def test_a_precharge_goes_on_for_a_gentler_inrush_until_its_last_second(from_s, phase):
    # 90 mA less the error drop 0.8 V, which drives more than 70 % of 10 A through 75 mΩ.
    limits = PACK.limits.model_copy(update={"short_circuit_a": 10})
    contactors = precharging(made(replace(PACK, limits=limits)))
    step(contactors, from_s, -0.09)
    assert step(contactors, from_s + 0.25, -0.09) is phase


def test_it_starts_open_and_has_shown_nothing():
    contactors = made(PACK)
    assert (contactors.phase, contactors.lines, contactors.readings) == (Phase.OPEN, set(), {})


def exact(**precharge):
    limits = safety_limits(PACK)
    precharge = limits.precharge._replace(error_a=0.0, **precharge)
    return precharging(Contactors(replace(limits, precharge=precharge)))


def test_just_one_and_a_half_times_the_resistors_current_is_no_weld():
    contactors = exact()
    step(contactors, 11, -3.0)
    assert contactors.readings[s.WELDED] == s.CLEAR


def test_a_gap_that_drives_just_the_permitted_inrush_is_small_enough():
    contactors = exact(inrush_v=1.25)
    assert [step(contactors, now_s, -0.0625) for now_s in (11.5, 11.75)][-1] is Phase.CLOSING


@pytest.mark.parametrize(
    ("share", "inrush_v", "phase"),
    [
        (0.951, 40, Phase.CLOSING),
        (0.949, 40, Phase.PRECHARGE),
        (None, 40, Phase.PRECHARGE),
        # 4 % of 40 V are 1.6 V.
        (0.96, 1.61, Phase.CLOSING),
        (0.96, 1.59, Phase.PRECHARGE),
    ],
)
def test_where_the_current_is_too_small_the_loads_voltage_decides(share, inrush_v, phase):
    contactors = exact(by_voltage=True, inrush_v=inrush_v)
    for now_s in (11.5, 11.75):
        contactors.update(now_s, True, True, measure([4.0] * 10, load_share=share), {})
    assert contactors.phase is phase


MAIN, CHARGERS = Output.CONTACTOR, Output.CHARGE_CONTACTOR
EACH_WIRING = pytest.mark.parametrize("lines", [(), (MAIN,), (MAIN, CHARGERS)])


class ByChip:
    """The front end switches the resistor. More than 0.1 A is a charge."""

    def __init__(self, *lines):
        limits, self.now_s = safety_limits(PACK), 10.0
        precharge = limits.precharge._replace(by_chip=True)
        self.contactors = Contactors(replace(limits, lines=frozenset(lines), precharge=precharge))

    def see(self, after_s=0.25, closed=False, on_s=None, current_a=0.0, discharge=True):
        """`closed` is the discharge FET as read back. No current stands for no measurement."""
        self.now_s += after_s
        seen = {"switches": Switches(True, closed), "predischarged_s": on_s}
        measurement = None if current_a is None else measure([4.0] * 10, current_a, **seen)
        self.contactors.update(self.now_s, True, discharge, measurement, {})
        return self.shown

    def begun(self):
        for _ in range(3):
            self.see(0.5)
        assert self.contactors.phase is Phase.PREDISCHARGE
        return self

    @property
    def shown(self):
        """The phase, the relays that are on, and whether the discharge FET may close."""
        return self.contactors.phase, self.contactors.lines, self.contactors.lets_discharge_close


@pytest.mark.parametrize("lines", [set(), {MAIN}])
def test_the_chips_resistor_goes_on_half_a_second_after_any_contactor(lines):
    chip = ByChip(*lines)
    assert [chip.see(), chip.see(0.49)] == [(Phase.SETTLING, lines, False)] * 2
    chip = ByChip(*lines)
    assert [chip.see(), chip.see(0.5)][-1] == (Phase.PREDISCHARGE, lines, True)


def test_a_chargers_own_contactor_parts_first_and_returns_last():
    chip = ByChip(MAIN, CHARGERS)
    assert chip.see(discharge=False) == (Phase.OPEN, {CHARGERS}, True)
    assert [chip.see(current_a=5.0) for _ in range(5)] == [
        *[(Phase.PARTING, set(), False)] * 2,
        *[(Phase.SETTLING, {MAIN}, False)] * 2,
        (Phase.PREDISCHARGE, {MAIN}, True),
    ]
    assert chip.see(closed=True) == (Phase.CLOSED, {MAIN, CHARGERS}, True)


@EACH_WIRING
def test_only_a_charger_on_its_own_port_waits_for_a_predischarge(lines):
    assert ByChip(*lines).begun().contactors.precharging is (CHARGERS in lines)


@EACH_WIRING
def test_a_predischarge_lasts_until_the_fet_itself_has_closed(lines):
    chip = ByChip(*lines).begun()
    phases = [chip.see(closed=True, on_s=on_s)[0] for on_s in (0.0, 2.0, None, None)]
    assert phases == [Phase.PREDISCHARGE] * 2 + [Phase.CLOSED] * 2


@EACH_WIRING
def test_a_predischarge_that_the_chip_starts_by_itself_is_followed_too(lines):
    chip = ByChip(*lines).begun()
    chip.see(closed=True)
    assert chip.see(closed=True, on_s=0.0)[0] is Phase.PREDISCHARGE


@EACH_WIRING
def test_no_predischarge_starts_or_goes_on_unseen(lines):
    chip, waits = ByChip(*lines).begun(), (Phase.SETTLING, {MAIN} & set(lines), False)
    assert [chip.see(after_s, current_a=None) for after_s in (0.25, 1)] == [waits] * 2
    assert chip.see()[0] is Phase.PREDISCHARGE


@EACH_WIRING
def test_a_missing_sample_does_not_drop_a_load_that_is_connected(lines):
    chip = ByChip(*lines).begun()
    chip.see(closed=True)
    assert chip.see(current_a=None) == (Phase.CLOSED, set(lines), True)


@EACH_WIRING
def test_a_fet_that_the_chip_has_opened_waits_half_a_second_whatever_the_current(lines):
    chip = ByChip(*lines).begun()
    chip.see(closed=True)
    phases = [chip.see(1, current_a=5.0)[0], chip.see(current_a=5.0)[0], chip.see()[0]]
    assert phases == [Phase.SETTLING, Phase.SETTLING, Phase.PREDISCHARGE]


def test_a_fet_that_reads_closed_before_its_turn_skips_no_wait():
    chip = ByChip()
    assert [chip.see(closed=True)[0] for _ in range(2)] == [Phase.SETTLING] * 2


@pytest.mark.parametrize("seen", [{"closed": True}, {"current_a": None}])
def test_the_contactor_waits_until_the_discharge_fet_reads_open(seen):
    chip = ByChip(MAIN)
    assert [chip.see(**seen) for _ in range(4)] == [(Phase.PARTING, set(), False)] * 4
    assert chip.see() == (Phase.SETTLING, {MAIN}, False)


@pytest.mark.parametrize("lines", [(), (MAIN,)])
@pytest.mark.parametrize(
    ("current_a", "phase"), [(0.11, Phase.PREDISCHARGE), (0.1, Phase.SETTLING)]
)
def test_a_running_charger_spares_the_wait_for_the_chips_resistor(lines, current_a, phase):
    chip = ByChip(*lines)
    assert chip.see(discharge=False)[0] is Phase.CHARGE_ONLY
    assert chip.see(1, current_a=current_a)[0] is phase
