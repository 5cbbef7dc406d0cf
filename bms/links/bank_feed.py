"""What a link sees of a bank. It can ask nothing: no link of a bank may write."""

from collections.abc import Callable

from bms.bank.status import warning
from bms.fault_names import Name
from bms.links.feed import STALE_S, Feed
from bms.links.status import Status
from bms.settings.pack import Pack


class BankFeed(Feed):
    def __init__(self, whole: Pack, now_s: Callable[[], float], unix_s: Callable[[], float]):
        super().__init__(whole, now_s, unix_s, {})
        self._shown: Status | None = None
        self._told: set[str] = set()
        # Why each pack is missed, until there is a status.
        self.absent: dict[str, str] = {}

    def show(self, status: Status) -> list[str]:
        """Returns a line for each thing that has changed."""
        now_s, problems = status["time_s"], self._problems.copy()
        failed = [warning(Name.LINK_FAILED, problem) for problem in self.problems()]
        active = {
            f"{fault['name']}, {fault['pack'] or 'the bank'}": fault for fault in status["faults"]
        }
        raised = [fault for key, fault in active.items() if key not in self._told]
        events = [("fault", _text(fault)) for fault in raised]
        events += [("release", f"{key}: over") for key in sorted(self._told - active.keys())]
        events += [("note", line) for line in self._changes.lines(now_s, problems)]
        self._events.extend((now_s, kind, text) for kind, text in events)
        self.counts.update(fault["name"] for fault in raised)
        self._told, self.simulated = set(active), status["simulated"]
        if not status["stale"]:
            self._remember(now_s, status["soc"], status["pack_v"], status["current_a"])
        self._shown = status | {"faults": status["faults"] + failed}
        return [text for _, text in events]

    def not_ready(self) -> str:
        missed = "; ".join(f"{pack}: {why}" for pack, why in self.absent.items())
        return f"The bank is waiting for its packs, and sends nothing yet. {missed}."

    def problems(self) -> list[str]:
        return [f"{link}: {problem}" for link, problem in self._problems.copy().items()]

    def _status(self, as_read: bool) -> Status | None:
        if (status := self._shown) is None:
            return None
        # If the bank's own loop hangs, its links must not go on repeating the last limits.
        since_s = self._now_s() - status["time_s"]
        return status | {
            "age_s": round(status["age_s"] + since_s, 3),
            "stale": status["stale"] or since_s > STALE_S,
            **self._about_links(),
        }


def _text(fault: Status) -> str:
    ways = " and ".join(fault.get("pack_blocks", ()))
    return f"{fault['name']}{f' (blocks {ways})' * bool(ways)}, {fault['cause']}"
