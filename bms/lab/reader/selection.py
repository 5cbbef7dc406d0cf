"""Which rows are one pack's records, in a file that holds others too."""

import re
from collections.abc import Callable, Iterable
from itertools import pairwise

import numpy as np

from bms.lab.reader.hints import AmbiguousError, name_pattern
from bms.lab.reader.sign import direction_of

Test = Callable[[list[str]], bool]

_LABEL = re.compile(
    r"(?:device|dev|pack|battery|batt|bms|bank|string|module|cell|unit|host|source|channel|slave"
    r"|node|serial|sn|mac|address|addr|name|id|number|num|no|nr|index|gerät|akku|[\W_])+",
    re.IGNORECASE,
)
MOST_PACKS = 32
# The share of rows whose label is not that of the row before.
_IN_TURN, _OFTEN, _NOW_AND_THEN = 0.9, 0.3, 0.05
# As a share of the voltage, in each row.
_LEAST_JUMP = 0.0005


def is_label(name: str) -> bool:
    """Whether a column of this name may say whose row it is."""
    return len(name) < 40 and bool(_LABEL.fullmatch(name))


def selector(names: list[str], select: dict[str, str]) -> Test:
    """Whether a row is one that --select asks for."""
    places, patterns = [name.strip().lower() for name in names], []
    for name, value in select.items():
        if name.lower() not in places:
            raise AmbiguousError(f"no column is named {name}. Check --select.")
        patterns.append((places.index(name.lower()), name_pattern(value)))
    return lambda row: all(
        place < len(row) and pattern.fullmatch(row[place].strip()) for place, pattern in patterns
    )


def record_lead(names: list[str], above: list[str], sample: list[list[str]]) -> list[str]:
    """Where cycles, steps and records each have a header, the fields that begin a record.

    They are empty or a tag, and the records' header begins with them too.
    """
    lead: list[str] = []
    for place, name in enumerate(names):
        if 2 * sum(row[place : place + 1] == [name] for row in sample) <= len(sample):
            break
        lead.append(name)
    nested = above[: len(lead)] != lead and sum(field[:1].isalpha() for field in above) >= 3
    return lead if nested else []


def refuse_packs_in_turn(
    name: str, labels: list[str], cells: list[list[float]], amps: list[float]
) -> None:
    """`labels` are a column's first values, beside each cell's voltages and the current."""
    volts = cells[0]
    packs = set(labels)
    if not 2 <= len(packs) <= min(MOST_PACKS, len(labels) / 2):
        return
    words = all(re.search(r"[^\W\d_]{2}|^[^\W\d_]", label) for label in packs)
    if words and any(direction_of(label) is not None for label in packs if len(label) > 1):
        return
    changes = sum(one != other for one, other in pairwise(labels))
    # Taken apart, the packs' voltages are far smoother than the file's.
    pairs = list(zip(labels, volts, strict=False))
    apart_v = sum(_travel([v for label, v in pairs if label == pack]) for pack in packs)
    named, smoother = is_label(name), _travel(volts) > 3 * apart_v
    share = _NOW_AND_THEN if named and smoother else _IN_TURN
    if (named or (words and smoother)) and changes > max(share * (len(labels) - 1), 2):
        raise several_packs(name, labels)
    if changes > max(_OFTEN * (len(labels) - 1), 5) and len(amps) == len(labels):
        # Bleeding shifts a few cells, and pulses move them all with the current.
        parted = [_parts(labels, each, amps) for each in cells if len(each) == len(labels)]
        if 2 * sum(parted) > len(cells):
            raise several_packs(name, labels)


def _parts(labels: list[str], volts: list[float], amps: list[float]) -> bool:
    """Whether this voltage jumps from label to label by far more than the current explains."""
    volts_of, steps_v, steps_a = np.array(volts), np.diff(volts), np.diff(amps)
    ohm = steps_v @ steps_a / (steps_a @ steps_a or 1.0)
    unexplained = volts_of - ohm * np.array(amps)
    apart = sum(_travel(unexplained[np.array(labels) == pack].tolist()) for pack in set(labels))
    least = _LEAST_JUMP * float(abs(volts_of).sum())
    return _travel(unexplained.tolist()) > max(3 * apart, least)


def _travel(values: list[float]) -> float:
    return sum(abs(one - other) for one, other in pairwise(values))


def several_packs(name: str, labels: Iterable[str]) -> AmbiguousError:
    packs = list(dict.fromkeys(labels))
    count = "two" if len(packs) == 2 else len(packs)
    option = f"{name}={packs[0]}"
    return AmbiguousError(
        f"the rows belong to {count} packs, told apart by the column `{name}` "
        f"({', '.join(packs)[:200]}). Add --select {repr(option) if ' ' in option else option}."
    )
