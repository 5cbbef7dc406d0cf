"""The cyclic scheduler."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

EVERY_CYCLE = 0.0
# A cycle that starts a hair early must not put a task off by a whole cycle.
_EARLY_S = 0.02


@dataclass(frozen=True)
class Task:
    name: str
    period_s: float
    run: Callable[[float], None]
    # Whether the pack is unprotected when this task fails.
    safety: bool = False
    # Withdraws what the task can no longer vouch for. It is given the time and the problem.
    failed: Callable[[float, str], None] | None = None


class Deadline:
    """Falls due on a fixed grid. After a stall it skips ahead, and never bursts."""

    def __init__(self, period_s: float, first_s: float) -> None:
        self.due_s = first_s
        self._period_s = period_s

    def advance(self, now_s: float) -> int:
        """Move to the first grid point after `now_s`. Returns how many were skipped."""
        skipped = max(math.floor((now_s - self.due_s) / self._period_s + 1e-9), 0)
        self.due_s += (skipped + 1) * self._period_s
        return skipped


class Scheduler:
    """Runs the tasks that are due, in the table's order. One that raises stops no other."""

    def __init__(
        self, tasks: Sequence[Task], on_error: Callable[[float, Task, Exception], None]
    ) -> None:
        self._tasks = tasks
        self._on_error = on_error
        self._every_cycle = [task for task in tasks if task.period_s == EVERY_CYCLE]
        self._deadlines: dict[str, Deadline] = {}
        self._next_s = -math.inf

    def cycle(self, now_s: float) -> None:
        for task in self._every_cycle if now_s + _EARLY_S < self._next_s else self._due(now_s):
            try:
                task.run(now_s)
            except Exception as error:
                self._on_error(now_s, task, error)

    def _due(self, now_s: float) -> list[Task]:
        due, self._next_s = [], math.inf
        for task in self._tasks:
            if task.period_s == EVERY_CYCLE:
                due.append(task)
                continue
            if not (deadline := self._deadlines.get(task.name)):
                deadline = self._deadlines[task.name] = Deadline(task.period_s, now_s)
            if now_s + _EARLY_S >= deadline.due_s:
                deadline.advance(now_s + _EARLY_S)
                due.append(task)
            if deadline.due_s < self._next_s:
                self._next_s = deadline.due_s
        return due
