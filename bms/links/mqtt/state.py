"""What the state topic carries, and which of its changes cannot wait for the period."""

from bms.links.bank_feed import BankFeed
from bms.links.feed import Feed
from bms.links.status import Status
from bms.safety import BOTH, fault_table
from bms.settings.safety_limits import safety_limits


class States:
    def __init__(self, feed: Feed) -> None:
        self._feed = feed
        self._counted = feed.counts.copy()
        # One pack's fault blocks nothing of a bank.
        rules = [] if isinstance(feed, BankFeed) else fault_table(safety_limits(feed.pack))
        self._blocks = {rule.name: rule.blocks for rule in rules}

    def take(self) -> Status | None:
        """`brief_faults` are those that came and went since the last call."""
        # The counts first: a fault that is raised between the two is then not taken for over.
        counts = self._feed.counts.copy()
        if (status := self._feed.status()) is None:
            return None
        raised, self._counted = counts - self._counted, counts
        over = sorted(raised.keys() - {fault["name"] for fault in status["faults"]})
        cell_v = [volts for volts in status["cell_v"] if volts is not None]
        return status | {
            "held": self._feed.held("mqtt"),
            "brief_faults": [{"name": name, "blocks": self._blocks.get(name, ())} for name in over],
            "lowest_cell_v": min(cell_v, default=None),
            "highest_cell_v": max(cell_v, default=None),
            "cell_spread_v": round(max(cell_v) - min(cell_v), 4) if cell_v else None,
        }


def news(state: Status) -> list[object]:
    """A state is sent at once if this differs from the last one's."""
    return [
        [(f["name"], f.get("time_s"), f["blocks"], f["locked"]) for f in state["faults"]],
        [(state[f"{way}_switch"], state[f"{way}_reasons"]) for way in BOTH],
        [state[key] for key in ("brief_faults", "stale", "state", "held", "wishes")],
        state["charging"]["stage"],
        [state.get(key) for key in ("cell_findings", "equipment")],
    ]
