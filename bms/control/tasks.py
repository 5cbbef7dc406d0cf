"""The whole schedule."""

from collections.abc import Callable

from bms.control.controller import Controller
from bms.control.scheduler import EVERY_CYCLE, Task

CYCLE_S = 0.25
_Job = Callable[[float], None]


def task_table(controller: Controller, obey: _Job, protect: _Job, publish: _Job) -> list[Task]:
    """The three jobs that reach outside the controller are the loop's."""
    lose_soc, lose_model = controller.lose_soc, controller.lose_model
    return [
        Task("commands", EVERY_CYCLE, obey),
        # Read, validate, protect, decide, switch and read back.
        Task("protect", EVERY_CYCLE, protect, safety=True),
        Task("count", EVERY_CYCLE, controller.count, failed=lose_soc),
        Task("correct_soc", 1.0, controller.correct_soc, failed=lose_soc),
        Task("estimate", EVERY_CYCLE, controller.estimate, failed=lose_soc),
        Task("limits", 1.0, controller.limit, failed=lose_model),
        Task("balance", 1.0, controller.balance),
        Task("check_bleeding", 1.0, controller.check_bleeding),
        Task("surplus", 5.0, controller.weigh_surplus, failed=lose_model),
        Task("gauge", 5.0, controller.read_gauge, failed=lose_model),
        Task("park", 5.0, controller.park),
        # With time to spare for the disk, so that what is saved is never a minute old.
        Task("remember", 50.0, controller.remember),
        Task("publish", EVERY_CYCLE, publish),
    ]
