"""The `bms_bench` fixture. pytest loads this in every project, so it imports nothing heavy."""

from collections.abc import Callable, Generator
from typing import TYPE_CHECKING, Any

import pytest

if TYPE_CHECKING:
    from bms.testing import Bench

__all__ = ["bms_bench"]

_BENCHES = pytest.StashKey[list["Bench"]]()


@pytest.fixture
def bms_bench(request: pytest.FixtureRequest) -> Callable[..., "Bench"]:
    """Makes a `bms.testing.Bench`, whose timeline is shown if the test fails."""
    from bms.testing import Bench

    made = request.node.stash.setdefault(_BENCHES, [])

    def make(*arguments: Any, **tables: Any) -> Bench:
        made.append(bench := Bench(*arguments, **tables))
        return bench

    return make


@pytest.hookimpl(hookwrapper=True)
def pytest_runtest_makereport(item: pytest.Item) -> Generator[None, Any, None]:
    report = (yield).get_result()
    if report.failed:
        for bench in item.stash.get(_BENCHES, []):
            report.sections.append(("BMS timeline", bench.timeline()))
    if report.when == "teardown" and _BENCHES in item.stash:
        del item.stash[_BENCHES]
