import threading

import pytest

from bms.storage.output_file import whole_file
from bms.storage.relay import Relay


def test_a_failure_leaves_the_old_file_and_nothing_else(tmp_path):
    path = tmp_path / "run.csv"
    path.write_text("old")
    with pytest.raises(KeyboardInterrupt), whole_file(path) as file:  # noqa: PT012
        file.write("half")
        raise KeyboardInterrupt
    assert [(p.name, p.read_text()) for p in tmp_path.iterdir()] == [("run.csv", "old")]


def test_a_relay_drops_what_a_stuck_reader_cannot_take():
    release, handled = threading.Event(), []
    relay = Relay("test", lambda item: release.wait() and handled.append(item), size=5)
    for item in range(100):
        relay.put(item)
    release.set()
    assert relay.close()
    assert (len(handled) + relay.dropped, len(handled) <= 6) == (100, True)


def test_a_relay_outlives_its_readers_errors():
    handled = []
    relay = Relay("test", lambda item: handled.append(1 / item))
    relay.put(0)
    relay.put(2)
    assert relay.close()
    assert (handled, relay.dropped) == ([0.5], 1)
