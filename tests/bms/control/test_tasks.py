from bms.control.scheduler import EVERY_CYCLE, Task
from bms.control.tasks import task_table


class Names:
    """Stands in for the controller: each method is its own name."""

    def __getattr__(self, name):
        return name


def test_the_whole_schedule():
    assert task_table(Names(), "obey", "protect", "publish") == [
        Task("commands", EVERY_CYCLE, "obey"),
        Task("protect", EVERY_CYCLE, "protect", safety=True),
        Task("count", EVERY_CYCLE, "count", failed="lose_soc"),
        Task("correct_soc", 1, "correct_soc", failed="lose_soc"),
        Task("estimate", EVERY_CYCLE, "estimate", failed="lose_soc"),
        Task("limits", 1, "limit", failed="lose_model"),
        Task("balance", 1, "balance"),
        Task("check_bleeding", 1, "check_bleeding"),
        Task("surplus", 5, "weigh_surplus", failed="lose_model"),
        Task("gauge", 5, "read_gauge", failed="lose_model"),
        Task("park", 5, "park"),
        Task("remember", 50, "remember"),
        Task("publish", EVERY_CYCLE, "publish"),
    ]
