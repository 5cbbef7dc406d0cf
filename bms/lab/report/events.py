"""The faults of a run log or of an exported history, and when they came."""

import math
import re
from collections import Counter
from dataclasses import dataclass

from bms.links.meanings import is_notice, meaning, what_of
from bms.links.plain import sentence
from bms.storage import columns

_MOST_LISTED = 500
_FAULT = re.compile(r"(?P<name>\S+) \((?P<effect>blocks [^)]*|warning[^)]*)\): (?P<cause>.*)")
_EVENT = re.compile(r"(?P<unix_s>[0-9]{1,11}(?:\.[0-9]+)?) (?P<kind>\S+) [0-9]+ (?P<text>.*)")


@dataclass
class Fault:
    name: str
    # By the log's own time. The end is NaN if it lasts.
    start_s: float
    effect: str
    cause: str
    end_s: float = math.nan

    @property
    def blocks(self) -> bool:
        return self.effect.startswith("blocks")

    @property
    def plain(self) -> str:
        cell = re.search(r"\bcell ([0-9]{1,4})\b", self.cause)
        return sentence(what_of({"name": self.name, "cell": cell and cell[1]}))

    @property
    def advice(self) -> str:
        return meaning(self.name).do.replace("`", "")


class Faults:
    def __init__(self) -> None:
        self.count = 0
        self._kept: list[Fault] = []
        self._active: dict[str, Fault] = {}

    def follow_run(self, time_s: float, names: list[str], raised: str) -> None:
        """`names` are the faults that are active in this row."""
        for name in self._active.keys() - set(names):
            self._active.pop(name).end_s = time_s
        texts = {text.partition(" ")[0]: text for text in raised.split(columns.BETWEEN_CAUSES)}
        for name in (name for name in names if name not in self._active):
            self._raise(name, time_s, texts.get(name, ""))

    def follow_history(self, zero_unix_s: float, field: str) -> None:
        for event in filter(None, map(_EVENT.fullmatch, field.split(columns.BETWEEN_CAUSES))):
            time_s, name = float(event["unix_s"]) - zero_unix_s, event["text"].partition(" ")[0]
            if event["kind"] in ("fault", "release") and name in self._active:
                self._active.pop(name).end_s = time_s
            if event["kind"] == "fault":
                self._raise(name, time_s, event["text"])

    def listed(self) -> list[Fault]:
        """In the order of time. Of too many, those that block are kept first.

        Each name then takes its turn, so that a frequent fault crowds out no other.
        """
        turns, ranked = Counter[str](), []
        for fault in self._kept:
            turns[fault.name] += 1
            ranked.append(((not fault.blocks, turns[fault.name]), fault))
        ranked.sort(key=lambda entry: entry[0])
        return sorted((f for _, f in ranked[:_MOST_LISTED]), key=lambda fault: fault.start_s)

    def _raise(self, name: str, time_s: float, text: str) -> None:
        said = _FAULT.fullmatch(text)
        effect, cause = (
            (said["effect"], said["cause"]) if said else ("", "It began before this log.")
        )
        self._active[name] = fault = Fault(name, time_s, effect, cause)
        if not is_notice({"name": name, "blocks": fault.blocks}):
            self.count += 1
            self._kept.append(fault)
            if len(self._kept) > 4 * _MOST_LISTED:
                self._kept = self.listed()
