"""Which cell is parting from the others, and why.

Each cell is judged against the pack's median, so heat, cold and shared ageing name none.
"""

from collections.abc import Sequence
from statistics import median
from typing import Any, Literal, NamedTuple

from bms.links.cell_findings import finding_advice, finding_text
from bms.links.status import Status

Days = Sequence[dict[str, Any]]
DAYS = 30
# Well beyond what the cells of one batch differ by.
_LESS_CAPACITY, _MORE_RESISTANCE = 0.08, 0.5
# At the top an LFP cell's curve is steep, so a trifle of charge shows as tens of millivolts.
_OFFSET_MV = {"rest_offset_mv": 15.0, "top_offset_mv": 60.0}
# One odd day proves nothing.
_RUN_DAYS = 3
# Of a stored offset, in the live reading.
_STILL_SHOWS = 0.3


class Drift(NamedTuple):
    cell: int
    why: Literal["charge", "capacity", "resistance", "joint", "self_discharge"]
    text: str
    advice: str
    # Whether the BMS sees it now, and not only in the stored days.
    shows_now: bool = True


def drifting(days: Days, status: Status) -> list[Drift]:
    """`days` are oldest first. A bad joint, which can start a fire, is named first."""
    cells = len(status.get("cell_capacity_ah", ()))
    # Two cells have no middle, and a bank's are only ranks.
    if cells < 3 or "packs" in status:
        return []
    found = (
        _capacity(status, n)
        or _resistance(days, status, n)
        or _named(status, n)
        or _charge(days, status, n, cells)
        for n in range(cells)
    )
    return sorted(filter(None, found), key=lambda drift: drift.why != "joint")


def trends_mv(days: Days, cells: int) -> list[list[float | None]]:
    """Each cell's daily distance from the middle: at rest, or at the top if it never rests."""
    key = "rest_offset_mv" if _known(days, "rest_offset_mv", cells) else "top_offset_mv"
    rows = [day[key] if _whole(day[key], cells) else [None] * cells for day in days]
    return [[row[n] for row in rows] for n in range(cells)]


def _capacity(status: Status, n: int) -> Drift | None:
    each_ah, sd_ah = status["cell_capacity_ah"], status["cell_capacity_sd_ah"][n]
    middle_ah = median(each_ah)
    if middle_ah - each_ah[n] <= max(_LESS_CAPACITY * middle_ah, 2 * sd_ah):
        return None
    text = f"Cell {n + 1} holds {100 - 100 * each_ah[n] / middle_ah:.0f} % less than the others."
    do = "It limits the whole pack, and balancing cannot mend that. Replace it if it gets worse."
    return Drift(n + 1, "capacity", text, do)


def _resistance(days: Days, status: Status, n: int) -> Drift | None:
    each, sd = status["cell_resistance_mohm"], status["cell_resistance_sd_mohm"][n]
    middle = median(each)
    if each[n] - middle <= max(_MORE_RESISTANCE * middle, 2 * sd):
        return None
    rows = [*_known(days, "resistance_mohm", len(each)), each]
    excess = [row[n] / median(row) - 1 for row in rows]
    text = f"Cell {n + 1} has {each[n] / middle:.1f} times the others' resistance"
    # A cell ages over months, and loses capacity as it does. A joint works loose in days.
    if _jump(excess) > max(excess[-1] / 2, 0.8 * _MORE_RESISTANCE):
        text += ". It rose within days, which points to a bad joint."
        do = "Disconnect the pack, then clean and tighten its terminals. A bad joint gets hot."
        return Drift(n + 1, "joint", text, do)
    do = "It may be ageing early. Check its terminals once, and watch whether it grows."
    return Drift(n + 1, "resistance", f"{text}.", do)


def _named(status: Status, n: int) -> Drift | None:
    for finding in status.get("cell_findings", ()):
        if finding["cell"] == n + 1:
            text = f"{finding_text(finding).capitalize()}."
            return Drift(n + 1, finding["cause"], text, finding_advice(finding))
    return None


def _jump(daily: list[float]) -> float:
    """The largest rise within a few days, from above all that went before, that has lasted."""
    rises = (min(daily[i:]) - max(daily[: max(i - _RUN_DAYS, 0) + 1]) for i in range(len(daily)))
    return max(rises)


def _charge(days: Days, status: Status, n: int, cells: int) -> Drift | None:
    top = _known(days, "top_offset_mv", cells)[-_RUN_DAYS:]
    for key, level_mv in _OFFSET_MV.items():
        offset_mv = _parted_mv(_known(days, key, cells), n, level_mv)
        if offset_mv is None:
            continue
        # A slightly small cell rests low in a low pack, but is level again at the top.
        if top and median(row[n] for row in top) / offset_mv < 0.5:
            continue
        less, side = ("less", "below") if offset_mv < 0 else ("more", "above")
        gap = f"{less} charge than the others: {abs(offset_mv):.0f} mV {side}"
        do = "Charge the pack fully so that it can balance. If the gap grows, have it checked."
        if _offset_now_mv(status, n) / offset_mv >= _STILL_SHOWS:
            return Drift(n + 1, "charge", f"Cell {n + 1} has {gap}.", do)
        text = f"On earlier days, cell {n + 1} had {gap}. It does not stand out now."
        return Drift(n + 1, "charge", text, "The next full charge will tell.", shows_now=False)
    return None


def _offset_now_mv(status: Status, n: int) -> float:
    cell_v: list[float] = status["cell_v"]
    return 1000 * (cell_v[n] - median(cell_v)) if cell_v and None not in cell_v else 0.0


def _parted_mv(rows: list[list[float]], n: int, level_mv: float) -> float | None:
    """The cell's offset, if it stands out day after day, and is growing or far out already."""
    if len(rows) < _RUN_DAYS:
        return None
    recent = rows[-_RUN_DAYS:]
    now_mv, first_mv = (median(row[n] for row in run) for run in (recent, rows[:_RUN_DAYS]))
    sign = 1 if now_mv > 0 else -1
    stands_out = all(sign * row[n] >= max(level_mv, 4 * median(map(abs, row))) for row in recent)
    growth_mv = sign * (now_mv - first_mv)
    far_out = abs(now_mv) >= 3 * level_mv and growth_mv > -level_mv / 2
    return now_mv if stands_out and (growth_mv >= level_mv / 2 or far_out) else None


def _known(days: Days, key: str, cells: int) -> list[list[float]]:
    return [day[key] for day in days if _whole(day[key], cells)]


def _whole(row: list[float | None] | None, cells: int) -> bool:
    """Days from before the pack was rebuilt may have another number of cells."""
    return row is not None and len(row) == cells and None not in row
