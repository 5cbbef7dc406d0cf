"""Every reason for an open switch that is no row of the fault table."""

from collections.abc import Iterable, Mapping
from enum import StrEnum, auto

from bms.safety.rule import BOTH, Blocks, Rule
from bms.safety.signals import SOC


class Hold(StrEnum):
    __repr__ = str.__repr__

    # The source of the command follows this, as in "held_by_operator".
    HELD_BY_ = auto()
    BOOT = auto()
    SELF_TEST = auto()
    SHUTDOWN = auto()
    NO_MEASUREMENT = auto()
    LOAD_CHECK = auto()
    PRECHARGE = auto()
    READING_CHECK = auto()
    SWITCH_CHECK = auto()
    BUS_VOLTAGE = auto()
    SOC_UNKNOWN = auto()
    FRONT_END = auto()


Holds = Mapping[str, Blocks]

# For the docs: what each keeps off, why, and until when.
# fmt: off
MEANINGS = {
    Hold.HELD_BY_: ("as asked", "`bms off`, or a link, has asked for it.",
                    "The same source withdraws it. It outlives a restart."),
    Hold.BOOT: ("both", "The front end's protections are not programmed.", "They read back."),
    Hold.SELF_TEST: ("both", "The front end is newly programmed.", "It gives a sound measurement."),
    Hold.SHUTDOWN: ("both", "The BMS has been told to stop.", "The next start"),
    Hold.NO_MEASUREMENT: ("a switch that is open", "This cycle has no valid measurement.",
                          "One comes."),
    Hold.LOAD_CHECK: ("charge", "After an over-current, the chip looks for the load.",
                      "1 s has passed. It looks every 10 s."),
    Hold.PRECHARGE: ("the main contactor, or else discharge", "The load is being precharged.",
                     "The load is charged, or `precharge_failed`."),
    Hold.READING_CHECK: ("the direction in use", "Charge has passed, and no reading has moved.",
                         "A reading moves, or 30 s have passed and it is judged."),
    Hold.SWITCH_CHECK: ("both", "A trickle seems to pass an open FET.", "5 s have passed."),
    Hold.BUS_VOLTAGE: ("a switch that is open", "A shared bus is too far from the pack's voltage.",
                       "The bus has been near for 2 s."),
    Hold.SOC_UNKNOWN: ("what your rules on SOC block", "There is no SOC to judge them by.",
                       "There is one."),
    Hold.FRONT_END: ("as read back", "The front end has not closed a switch as it was told.",
                     "It does, or a fault names the cause."),
}
# fmt: on


def without_soc(rules: Iterable[Rule]) -> dict[Hold, Blocks]:
    """Any other reading is unknown only while a built-in fault blocks both directions."""
    blocked = {way for rule in rules if rule.watches is SOC for way in rule.blocks}
    return {Hold.SOC_UNKNOWN: tuple(way for way in BOTH if way in blocked)} if blocked else {}
