"""Times and levels that are finer than a cycle. The sequences are in test_path.py."""

from dataclasses import replace

import pytest

from bms.safety import signals as s
from bms.safety.contactors import Contactors, Phase
from bms.settings.safety_limits import safety_limits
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
