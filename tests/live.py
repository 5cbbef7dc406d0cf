"""`bms run --sim` on a thread, with a clock that hurries."""

import threading
import time
from contextlib import contextmanager

from bms.service import backend, reload, run
from tests.support import wait_for

LONG_LOAD = '[[step]]\ndo = "discharge"\ncurrent_a = 8\nduration_s = 100000\n'


class Live:
    """It runs flat out up to the time that a test waits for, and else at fifty times real time."""

    def __init__(self):
        self.snapshots, self.stop = [], []
        self._time_s = self._hurry_s = 0.0

    def now_s(self):
        return self._time_s

    def sleep(self, seconds):
        self._time_s += seconds
        time.sleep(0 if self._time_s < self._hurry_s else seconds / 50)

    def until(self, time_s):
        self._hurry_s = time_s
        wait_for(lambda: self.snapshots and self.snapshots[-1].time_s >= time_s)

    def wait(self, seconds):
        self.until(self._time_s + seconds)

    @property
    def events(self):
        return [event for snapshot in self.snapshots for event in snapshot.events]

    def wants(self, snapshot):
        self.snapshots.append(snapshot)

    show = close = lambda *_: None


@contextmanager
def running(monkeypatch, folder, pack, steps=LONG_LOAD, trace=None):
    live, scenario = Live(), folder / "scenario.toml"
    scenario.write_text(f"format = 1\n{steps}")
    monkeypatch.setattr(backend, "SystemClock", lambda: live)
    monkeypatch.setattr(run, "catch_signals", lambda: live.stop)
    # This clock puts the start before the checkout.
    monkeypatch.setattr(reload, "_upgraded", lambda _: False)
    arguments = str(pack), str(scenario), folder / "state", None, None, lambda *_: live, trace
    thread = threading.Thread(target=run.run_live, args=arguments)
    thread.start()
    try:
        live.until(0)
        yield live
    finally:
        live.stop.append(15)
        thread.join()
