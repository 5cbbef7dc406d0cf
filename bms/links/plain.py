"""Faults and events as sentences for an owner."""

import re
from collections.abc import Mapping
from typing import Any

from bms.links.meanings import is_notice, meaning, what_of
from bms.links.reasons import STAGES

STATES = {
    "boot": "The BMS is starting.",
    "self_test": "The BMS is testing itself.",
    "standby": "The pack is on standby.",
    "precharge": "The pack is connecting to its load.",
    "active": "The pack is in service.",
    "fault": "A fault has opened a switch.",
    "locked": "A fault is locked until someone clears it.",
    "shutdown": "The BMS has stopped.",
}


def plain_fault(fault: Mapping[str, Any]) -> dict[str, Any]:
    words = {"plain": sentence(what_of(fault)), "advice": meaning(fault["name"]).do}
    return {**fault, **words, "notice": is_notice(fault)}


def plain_event(event: Mapping[str, Any]) -> dict[str, Any]:
    """Adds `plain`, and to a fault `advice`. Notes and commands are sentences already."""
    kind, text = event["kind"], event["text"]
    name = re.split(r"[ ,]", text.removeprefix(f"{kind}: "))[0]
    fault = {"name": name, "cell": event.get("cell")}
    blocking = kind == "fault" and text.startswith(f"{name} (blocks ")
    notice = kind in ("fault", "release") and not blocking and is_notice(fault)
    found = {**event, "blocking": blocking, "routine": notice or kind in ("stage", "state", "soc")}
    if kind == "fault":
        return found | {"plain": sentence(what_of(fault)), "advice": meaning(name).do}
    known = {
        "release": f"Over: {what_of(fault)}.",
        "state": STATES.get(name),
        "stage": STAGES.get(name),
    }
    return found | {"plain": known.get(kind) or text}


def sentence(clause: str) -> str:
    return f"{clause[:1].upper()}{clause[1:]}."
