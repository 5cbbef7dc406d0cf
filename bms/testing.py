"""The public Python interface for testing the whole BMS."""

from collections import deque
from collections.abc import Mapping
from os import PathLike, fspath
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bms.control.snapshot import Snapshot
from bms.errors import InputError
from bms.links.feed import Feed
from bms.links.inverter.frames import frames_now
from bms.settings.scenario import build_scenario, parse_step
from bms.settings.steps import NO_EXPECTATION
from bms.settings.table import FORMAT
from bms.simulation import bench, truth
from bms.simulation.script import Script
from bms.wording import clock_time, event_text

__all__ = ["Bench", "Truth"]

_SOURCE = "Bench"
_MOST_LINES = 200


class Truth(NamedTuple):
    """What the simulated pack really does, whatever the BMS believes."""

    time_s: float
    # In percent.
    soc: float
    current_a: float
    pack_v: float
    cell_v: tuple[float, ...]
    # Of each cell, and not only of those with a thermistor.
    temperature_c: tuple[float, ...]


class Bench:
    """The whole BMS on a simulated pack, after its first cycle.

    `tables` are a scenario's top-level keys and tables. Bad arguments raise InputError.
    """

    def __init__(self, pack: str | PathLike[str], afe: str | None = None, **tables: Any) -> None:
        if not isinstance(pack, str | PathLike):
            raise InputError(f"{_SOURCE}: pack must be a shipped name or a path, not {pack!r}.")
        if afe not in (None, "emulated", "direct"):
            raise InputError(f'{_SOURCE}: afe = {afe!r} must be "emulated" or "direct".')
        if tables.pop("format", FORMAT) != FORMAT:
            raise InputError(f"{_SOURCE}: format must be {FORMAT}, or left out.")
        scenario = build_scenario(_plain(tables), _SOURCE, Path(_SOURCE))
        if not scenario.steps and scenario.file.expect.model_fields_set:
            raise InputError(f"{_SOURCE}: there is no step for expect to judge. Give it to step().")
        self._bench = bench.Bench(scenario, scenario.load_pack(fspath(pack)), afe)
        self._timeline: deque[tuple[float, str]] = deque(maxlen=_MOST_LINES)
        self._steps, self._title = 0, ""
        self._loop: object = None
        self._listen(self._bench.last)
        if scenario.steps:
            self._play(self._bench.script)

    def step(self, **keys: Any) -> None:
        """Runs one step for exactly its time, with a scenario step's keys.

        Raises AssertionError if its `expect` does not hold, or its `until_…` is not reached.
        """
        inner, number = self._bench, self._steps + 1
        step = parse_step(_plain(keys), _SOURCE, f"step {number}")
        script = Script(
            inner.simulator, (step,), NO_EXPECTATION, inner.scenario.file.cycle_s, number
        )
        self._steps = number
        # A loop of short steps is one line.
        if step.title != self._title:
            self._title = step.title
            self._timeline.append((inner.plant.now_s(), f"{number}. {step.title}"))
        self._play(script)

    @property
    def status(self) -> dict[str, Any]:
        """As `bms status --json` gives it, for the last cycle."""
        status = self._feed.status_as_read()
        assert status is not None
        return status

    @property
    def truth(self) -> Truth:
        plant = self._bench.plant
        return Truth(
            plant.now_s(),
            100 * truth.true_soc(plant.network, self._bench.pack),
            float(plant.current_a),
            plant.network.pack_v,
            tuple(plant.cells.voltage_v.tolist()),
            tuple(plant.cells.temperature_c.tolist()),
        )

    def can_frames(self) -> dict[int, bytes]:
        """As [links.can] would send them now. Empty while it would send nothing."""
        pack = self._bench.pack
        return frames_now(self._feed.status(), pack, pack.links.can) if pack.links.can else {}

    def reboot(self) -> None:
        """The host shuts down and starts again, with what it had saved."""
        self.step(do="reboot")

    def timeline(self) -> str:
        """The latest steps and events, a line each."""
        return "\n".join(f"{clock_time(time_s):>9}  {text}" for time_s, text in self._timeline)

    def _cycle_time_s(self) -> float:
        return self._bench.last.time_s

    def _listen(self, snapshot: Snapshot) -> None:
        if self._loop is not self._bench.loop:
            self._loop, clock = self._bench.loop, self._cycle_time_s
            self._feed = Feed(self._bench.pack, clock, clock, {}, simulated=True)
        self._feed.timing = self._bench.loop.timing
        self._feed.publish(snapshot, self._bench.loop.submit)
        for event in snapshot.events:
            self._timeline.append((snapshot.time_s, f"  {event_text(event)}"))

    def _play(self, script: Script) -> None:
        self._bench.play(script, self._listen)
        if script.failures:
            raise AssertionError("; ".join(script.failures))


def _plain(value: Any) -> Any:
    """As TOML would give it, so that a tuple, a path or a numpy number will do too."""
    if type(value) in (str, int, float, bool):
        return value
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    return fspath(value) if isinstance(value, PathLike) else value
