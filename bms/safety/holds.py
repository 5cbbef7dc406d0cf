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
    Hold.HELD_BY_: ("the directions requested", "`bms off`, or a link, has requested it.",
                    "The same source withdraws the hold. It survives a restart."),
    Hold.BOOT: ("both", "The front end's protections are not programmed.",
                "The protections have been read back."),
    Hold.SELF_TEST: ("both", "The front end has just been programmed.",
                     "The front end gives a valid measurement."),
    Hold.SHUTDOWN: ("both", "The BMS has been told to stop.", "The BMS starts again."),
    Hold.NO_MEASUREMENT: ("a switch that is already open", "This cycle has no valid measurement.",
                          "A valid measurement arrives."),
    Hold.LOAD_CHECK: ("charge", "After an over-current, the chip checks whether the load has gone.",
                      "1 s has passed. The check repeats every 10 s."),
    Hold.PRECHARGE: ("the main contactor, or else discharge", "The load is being precharged.",
                     "The load is charged, or `precharge_failed` is raised."),
    Hold.READING_CHECK: ("the direction in use", "Charge has flowed, but no reading has changed.",
                         "A reading changes, or the check gives its verdict after 30 s."),
    Hold.SWITCH_CHECK: ("both", "A small current seems to leak through an open FET.",
                        "5 s have passed."),
    Hold.BUS_VOLTAGE: ("a switch that is already open",
                       "The voltage of a shared bus is too far from the pack's.",
                       "The bus has been near the pack's voltage for 2 s."),
    Hold.SOC_UNKNOWN: ("what your rules on SOC block", "The SOC is unknown.", "The SOC is known."),
    Hold.FRONT_END: ("a switch that reads back open", "The front end has not closed the switch.",
                     "The switch closes, or a fault names the cause."),
}
# fmt: on


def without_soc(rules: Iterable[Rule]) -> dict[Hold, Blocks]:
    """Any other reading is unknown only while a built-in fault blocks both directions."""
    blocked = {way for rule in rules if rule.watches is SOC for way in rule.blocks}
    return {Hold.SOC_UNKNOWN: tuple(way for way in BOTH if way in blocked)} if blocked else {}
