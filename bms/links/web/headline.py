"""How the pack is, in one sentence: the worst thing first, and never more than is known."""

from collections.abc import Iterator, Sequence
from typing import Any, Literal, NamedTuple

from bms.fault_names import SWITCHES_UNSURE, Name
from bms.links.cell_findings import finding_advice, finding_text
from bms.links.meanings import is_notice, meaning, what_of
from bms.links.plain import STATES, sentence
from bms.links.reasons import reason_text
from bms.links.status import Status
from bms.links.web.drift import Drift
from bms.safety import BOTH

_STARTING = ("boot", "self_test", "precharge")
_RESTING_A = 0.1
_DOING = {"charge": "charging", "discharge": "discharging"}
_USUAL_ZERO = {"charge": ("rising", "charge_stage"), "discharge": ("rising",)}
# From this SOC on, it is no news that a cell's voltage has ended the charge.
_NEARLY_FULL = 90
_TURN_OFF = "Turn the charger and the loads off."
_DRIFTS = {
    "charge": "is drifting out of balance",
    "capacity": "has less capacity than the others",
    "resistance": "has more resistance than the others",
    "self_discharge": "is leaking charge",
    "joint": "seems to have a bad joint",
}
# The warnings that matter more than a worn cell, worst first.
_SERIOUS = (
    "pack_silent", "pack_mismatch", Name.BLEED_STUCK, Name.CHARGE_ABOVE_LIMIT, Name.HOST_SHUTDOWN,
    "pack_off", "pack_doubled", Name.BUS_ERRORS, Name.TASK_ERROR, Name.STORAGE_FAILED,
)  # fmt: skip


class Summary(NamedTuple):
    level: Literal["ok", "warning", "fault", "stale"]
    text: str
    advice: str = ""


def worst_first(faults: Sequence[Status]) -> list[Status]:
    def urgency(fault: Status) -> tuple[int, ...]:
        name = fault["name"]
        return (
            not meaning(name).danger,
            name not in SWITCHES_UNSURE,
            # A loose wire blocks both ways, and is the cause of the voltage faults beside it.
            -len(fault["blocks"]),
            -len(fault.get("pack_blocks", ())),
            not fault["locked"],
            _SERIOUS.index(name) if name in _SERIOUS else len(_SERIOUS),
            is_notice(fault),
        )

    return sorted(faults, key=urgency)


def summary(status: Status, drifts: Sequence[Drift] = ()) -> Summary:
    subject = "The bank" if "packs" in status else "The pack"
    faults = [fault for fault in worst_first(status["faults"]) if not is_notice(fault)]
    return next(_worries(status, subject, faults, drifts), None) or _all_right(status, subject)


def _worries(
    status: Status, subject: str, faults: list[Status], drifts: Sequence[Drift]
) -> Iterator[Summary]:
    """Worst first."""
    for fault in faults:
        if (row := meaning(fault["name"])).danger:
            yield Summary("fault", f"{subject} needs you now: {what_of(fault)}.", row.do)
        elif fault["name"] in SWITCHES_UNSURE:
            text = f"The switches may still be closed, because {what_of(fault)}."
            yield Summary("fault", text, f"{_TURN_OFF} {_advice(fault)}")
    blocking = [fault for fault in faults if fault["blocks"]]
    # Before the first measurement, to be stale is no news.
    if status["state"] in _STARTING and not (blocking or (status["stale"] and status["cell_v"])):
        yield Summary("warning", STATES[status["state"]], "This takes a few seconds.")
    if status["stale"]:
        yield _unknown(status, subject, blocking)
    if blocking:
        yield _stopped(status, subject, blocking)
    yield from _stopped_packs(status, faults)
    cells = list(_odd_cells(status, subject, drifts))
    yield from (found for heats, found in cells if heats)
    # The diode bypass closes a held switch for a current the other way.
    if off := [w for w in BOTH if not status[f"{w}_switch"] or status.get(f"{w}_reasons")]:
        yield _held(status, subject, off)
    yield from _no_current(status, subject)
    warnings = {
        Summary("warning", f"{subject} is working, but {what_of(f)}.", _advice(f)): f["name"]
        for f in faults
    }
    yield from (found for found, name in warnings.items() if name in _SERIOUS)
    yield from (found for _, found in cells)
    yield from warnings


def _unknown(status: Status, subject: str, blocking: list[Status]) -> Summary:
    text = f"{subject}'s condition is unknown: no fresh readings arrive."
    if "packs" in status:
        return Summary("stale", text, "It offers no current. Check each pack's BMS.")
    do = _advice(blocking[0]) if blocking else meaning(Name.MEASUREMENT_TIMEOUT).do
    return Summary("stale", text, f"The switches may be closed. {_TURN_OFF} {do}")


def _stopped(status: Status, subject: str, blocking: list[Status]) -> Summary:
    worst = blocking[0]
    # The look for a load opens the charge switch only for a moment.
    others = [
        way
        for way in BOTH
        if way not in worst["blocks"]
        and (
            any(way in fault["blocks"] for fault in blocking)
            or not (status[f"{way}_switch"] or status[f"{way}_reasons"] == ["load_check"])
        )
    ]
    text = f"{_doing(worst['blocks'])} because {what_of(worst)}"
    if others:
        text = f"{_doing(worst['blocks'])}, because {what_of(worst)}, and {_doing(others)} too"
    return Summary("fault", f"{subject} has stopped {text}.", _advice(worst))


def _stopped_packs(status: Status, faults: list[Status]) -> Iterator[Summary]:
    """Of a bank."""
    heard = {pack["name"] for pack in status.get("packs", ()) if pack["heard"]}
    for fault in (fault for fault in faults if fault["name"] == "pack_silent" and heard):
        limits = {way: status["limits"][way] for way in BOTH}
        zero = [
            w for w, at in limits.items() if at["pack"] == fault["pack"] and not at["current_a"]
        ]
        if zero:
            text = f"The bank has stopped {_doing(zero)} because {what_of(fault)}."
            yield Summary("fault", text, _advice(fault))
    for fault in faults:
        if fault.get("pack_blocks"):
            stopped = "has stopped" if fault["pack"] in heard else "does not answer. It had stopped"
            why = what_of(fault | {"pack": None})
            text = f"{fault['pack']} {stopped} {_doing(fault['pack_blocks'])} because {why}"
            yield Summary("fault", sentence(text), _advice(fault))


def _odd_cells(
    status: Status, subject: str, drifts: Sequence[Drift]
) -> Iterator[tuple[bool, Summary]]:
    """Each with whether it gets hot."""
    working = f"{subject} is working, but"
    if not (status["charge_switch"] and status["discharge_switch"]):
        working = f"{subject} needs a look:"
    for drift in (drift for drift in drifts if drift.shows_now):
        text = f"{working} cell {drift.cell} {_DRIFTS[drift.why]}."
        yield drift.why == "joint", Summary("warning", text, drift.advice)
    for finding in status.get("cell_findings", ()):
        found = Summary("warning", f"{working} {finding_text(finding)}.", finding_advice(finding))
        yield finding["cause"] == "resistance", found


def _held(status: Status, subject: str, off: list[Any]) -> Summary:
    reasons = dict.fromkeys(why for way in off for why in status[f"{way}_reasons"])
    do = "Disconnect the load." if "load_check" in reasons else "It should resume by itself."
    if any(why.startswith("held_by_") for why in reasons):
        do = "Release the hold where it was set, or with `bms on` after `bms off`."
    why = ", and ".join(map(reason_text, reasons))
    return Summary("warning", f"{subject} is not {_doing(off, 'or')} for now: {why}.", do)


def _no_current(status: Status, subject: str) -> Iterator[Summary]:
    """A limit of 0 A stops an inverter as an open switch does."""
    for way in reversed(BOTH):
        limit = status["limits"][way]
        if limit["current_a"] or limit["reason"] in _USUAL_ZERO[way]:
            continue
        high_cell = way == "charge" and limit["reason"] == "cell_voltage"
        if high_cell and (status["soc"] or 0) >= _NEARLY_FULL:
            continue
        whose = f" ({limit['pack']})" if limit.get("pack") else ""
        text = f"{subject} allows no {_DOING[way]} for now: {reason_text(limit['reason'])}{whose}."
        if limit["reason"] == "pack_waiting":
            yield Summary("warning", text, "It resumes when that pack has joined, or in two days.")
        elif high_cell:
            yield Summary("warning", text, "The pack is not full, so compare the cells' voltages.")
        elif limit["reason"].startswith("set_by_"):
            yield Summary("warning", text, "Raise the limit where it was set.")
        else:
            yield Summary("warning", text, "It resumes by itself when the cells allow it.")


def _all_right(status: Status, subject: str) -> Summary:
    current_a, soc = status["current_a"], status["soc"]
    doing = _DOING["charge" if current_a > 0 else "discharge"]
    doing = "resting" if abs(current_a) < _RESTING_A else doing
    full = "" if soc is None else f", {soc:.0f} % full"
    return Summary("ok", f"{subject} is all right{full} and {doing}.")


def _advice(fault: Status) -> str:
    do = meaning(fault["name"]).do
    locked = fault["locked"] and "bms clear" not in do
    return do + " It stays off until you run `bms clear`." * locked


def _doing(ways: Sequence[str], joint: str = "and") -> str:
    return f" {joint} ".join(_DOING[way] for way in ways)
