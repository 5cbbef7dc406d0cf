"""The status and the events as sentences for an owner."""

import re
from collections.abc import Mapping, Sequence
from typing import Any, Literal, NamedTuple

from bms.fault_names import Name
from bms.links.cell_findings import finding_advice, finding_text
from bms.links.meanings import Kind, meaning
from bms.links.status import Status
from bms.links.web.drift import Drift
from bms.safety import BOTH

_STARTING = ("boot", "self_test", "precharge")
_RESTING_A = 0.1
_DOING = {"charge": "charging", "discharge": "discharging"}
_DRIFTS = {
    "charge": "is drifting out of balance",
    "capacity": "has less capacity than the others",
    "resistance": "has more resistance than the others",
    "self_discharge": "is leaking charge",
    "joint": "seems to have a bad joint",
}
_STATES = {
    "boot": "The BMS is starting.",
    "self_test": "The BMS is testing itself.",
    "standby": "The pack is on standby.",
    "precharge": "The pack is connecting to its load.",
    "active": "The pack is in service.",
    "fault": "A fault has opened a switch.",
    "locked": "A fault is locked until someone clears it.",
    "shutdown": "The BMS has stopped.",
}
_STAGES = {
    "bulk": "The pack takes whatever charge is on offer (bulk).",
    "absorption": "The pack is nearly full, and is being topped up (absorption).",
    "rest": "The pack has charged enough, and asks for no more (rest).",
    "float": "The pack is held at a gentle voltage (float).",
}


class Summary(NamedTuple):
    level: Literal["ok", "warning", "fault", "stale"]
    text: str
    advice: str = ""


def summary(status: Status) -> Summary:
    """How the pack is, in one sentence, and what to do if anything."""
    subject = "The bank" if "packs" in status else "The pack"
    # A full pack is no cause for worry.
    worrying = (f for f in status["faults"] if f["blocks"] or meaning(f["name"]).kind != Kind.FULL)
    faults = sorted(worrying, key=_urgency)
    worst = faults[0] if faults else None
    if worst and (row := meaning(worst["name"])).danger:
        return Summary("fault", f"{subject} needs you now: {row.what}.", row.do)
    stopped = [way for way in BOTH if any(way in fault["blocks"] for fault in faults)]
    if not stopped and status["state"] in _STARTING:
        return Summary("warning", _STATES[status["state"]], "This takes a few seconds.")
    if status["stale"]:
        silent = meaning("pack_silent" if "packs" in status else Name.MEASUREMENT_TIMEOUT)
        do = meaning(worst["name"]).do if worst and stopped else silent.do
        return Summary("stale", f"{subject}'s condition is unknown: no fresh readings arrive.", do)
    if worst and stopped:
        _, what, do, _ = meaning(worst["name"])
        if worst["locked"] and "bms clear" not in do:
            do += " It stays off until you run `bms clear`."
        text = f"{_doing(stopped)} because {what}"
        if others := [way for way in stopped if way not in worst["blocks"]]:
            text = f"{_doing(worst['blocks'])}, because {what}, and {_doing(others)} too"
        return Summary("fault", f"{subject} has stopped {text}.", do)
    return _without_blocking_fault(status, subject, worst)


def _without_blocking_fault(status: Status, subject: str, warning: Status | None) -> Summary:
    if off := [way for way in BOTH if not status[f"{way}_switch"]]:
        reasons = dict.fromkeys(why for way in off for why in status[f"{way}_reasons"])
        held = any(why.startswith("held_by_") for why in reasons)
        why = ", ".join(reasons).replace("_", " ")
        do = "Release the hold where it was set, or with `bms on` after `bms off`."
        if not held:
            do = (
                "Disconnect the load." if "load_check" in reasons else "It should resume by itself."
            )
        return Summary("warning", f"{subject} is not {_doing(off, 'or')} for now: {why}.", do)
    if findings := status.get("cell_findings"):
        text = f"{subject} is working, but {finding_text(findings[0])}."
        return Summary("warning", text, finding_advice(findings[0]))
    if warning:
        _, what, do, _ = meaning(warning["name"])
        return Summary("warning", f"{subject} is working, but {what}.", do)
    current_a, soc = status["current_a"], status["soc"]
    doing = _DOING["charge" if current_a > 0 else "discharge"]
    doing = "resting" if abs(current_a) < _RESTING_A else doing
    full = "" if soc is None else f", {soc:.0f} % full"
    return Summary("ok", f"{subject} is all right{full} and {doing}.")


def drift_summary(drifts: Sequence[Drift]) -> Summary:
    """It takes the place of "all right"."""
    first, more = drifts[0], " Other cells are drifting too." * (len(drifts) > 1)
    text = f"The pack is working, but cell {first.cell} {_DRIFTS[first.why]}."
    return Summary("warning", text, first.advice + more)


def plain_fault(fault: Status) -> Status:
    _, what, do, _ = meaning(fault["name"])
    return fault | {"plain": _sentence(what), "advice": do}


def plain_event(event: Mapping[str, Any]) -> dict[str, Any]:
    """Adds `plain`, and to a fault `advice`. Notes and commands are sentences already."""
    kind, text = event["kind"], event["text"]
    name = re.split(r"[ ,]", text.removeprefix(f"{kind}: "))[0]
    _, what, do, _ = meaning(name)
    if kind == "fault":
        return {**event, "plain": _sentence(what), "advice": do}
    known = {"release": f"Over: {what}.", "state": _STATES.get(name), "stage": _STAGES.get(name)}
    return {**event, "plain": known.get(kind) or text}


def _urgency(fault: Status) -> tuple[bool, bool, bool]:
    return not meaning(fault["name"]).danger, not fault["blocks"], not fault["locked"]


def _doing(ways: list[Any], joint: str = "and") -> str:
    return f" {joint} ".join(_DOING[way] for way in ways)


def _sentence(clause: str) -> str:
    return f"{clause[:1].upper()}{clause[1:]}."
