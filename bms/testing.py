"""The public Python interface for testing the whole BMS."""

from collections import deque
from collections.abc import Mapping, Sequence
from os import PathLike, fspath
from pathlib import Path
from typing import Any, Literal, NamedTuple, Unpack, cast, overload

import numpy as np

from bms import testing_types as keys_of
from bms.control.snapshot import Snapshot
from bms.errors import InputError
from bms.links.feed import Feed
from bms.links.inverter.frames import frames_now
from bms.settings.pack import Pack
from bms.settings.scenario import Scenario, build_scenario, parse_step
from bms.settings.steps import NO_EXPECTATION
from bms.settings.table import FORMAT
from bms.simulation import bench, truth
from bms.simulation.plant import OutsideModel as CellModel
from bms.simulation.script import Script
from bms.testing_types import Status
from bms.wording import clock_time, event_text

__all__ = ["Bench", "CellModel", "Status", "Truth"]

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

    `pack` is a shipped name, a path, or a pack file's tables. `cell_models` stand in for the
    simulated cells, one for each in series. `tables` are a scenario's top-level keys and tables.
    Bad arguments raise InputError.
    """

    def __init__(
        self,
        pack: str | PathLike[str] | Mapping[str, Any],
        afe: str | None = None,
        *,
        cell_models: Sequence[CellModel] | None = None,
        **tables: Any,
    ) -> None:
        if afe not in (None, "emulated", "direct"):
            raise InputError(f'{_SOURCE}: afe = {afe!r} must be "emulated" or "direct".')
        if tables.pop("format", FORMAT) != FORMAT:
            raise InputError(f"{_SOURCE}: format must be {FORMAT}, or left out.")
        scenario = build_scenario(_plain(tables), _SOURCE, Path(_SOURCE))
        if not scenario.steps and scenario.file.expect.model_fields_set:
            raise InputError(f"{_SOURCE}: there is no step for expect to judge. Give it to step().")
        settings = _pack(scenario, pack)
        models = () if cell_models is None else _checked(cell_models, scenario, settings)
        self._bench = bench.Bench(scenario, settings, afe, models=models)
        self._timeline: deque[tuple[float, str]] = deque(maxlen=_MOST_LINES)
        self._steps, self._title = 0, ""
        self._loop: object = None
        self._listen(self._bench.last)
        if scenario.steps:
            self._play(self._bench.script)

    @overload
    def step(self, *, do: Literal["rest"], **keys: Unpack[keys_of.Rest]) -> None: ...
    @overload
    def step(self, *, do: Literal["discharge"], **keys: Unpack[keys_of.Discharge]) -> None: ...
    @overload
    def step(self, *, do: Literal["charge"], **keys: Unpack[keys_of.Charge]) -> None: ...
    @overload
    def step(self, *, do: Literal["profile"], **keys: Unpack[keys_of.Profile]) -> None: ...
    @overload
    def step(self, *, do: Literal["drive"], **keys: Unpack[keys_of.Drive]) -> None: ...
    @overload
    def step(self, *, do: Literal["inverter"], **keys: Unpack[keys_of.Inverter]) -> None: ...
    @overload
    def step(self, *, do: Literal["repeat"], **keys: Unpack[keys_of.Repeat]) -> None: ...
    @overload
    def step(self, *, do: Literal["ambient"], **keys: Unpack[keys_of.Ambient]) -> None: ...
    @overload
    def step(self, *, do: Literal["inject"], **keys: Unpack[keys_of.Inject]) -> None: ...
    @overload
    def step(self, *, do: Literal["cell"], **keys: Unpack[keys_of.ChangeCell]) -> None: ...
    @overload
    def step(self, *, do: Literal["repair"], **keys: Unpack[keys_of.Step]) -> None: ...
    @overload
    def step(self, *, do: Literal["command"], **keys: Unpack[keys_of.Command]) -> None: ...
    @overload
    def step(self, *, do: Literal["reboot"], **keys: Unpack[keys_of.Reboot]) -> None: ...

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
    def status(self) -> Status:
        """As `bms status --json` gives it, for the last cycle."""
        status = self._feed.status_as_read()
        assert status is not None
        return cast(Status, status)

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


def _pack(scenario: Scenario, given: object) -> Pack:
    if isinstance(given, str | PathLike):
        return scenario.load_pack(fspath(given))
    if not isinstance(given, Mapping):
        raise InputError(
            f"{_SOURCE}: pack must be a shipped name, a path or a dict, not {given!r}."
        )
    tables = _plain(given)
    if tables.pop("format", FORMAT) != FORMAT:
        raise InputError(f"{_SOURCE}: the pack's format must be {FORMAT}, or left out.")
    return scenario.build_pack(tables, "pack")


def _checked(models: Sequence[CellModel], scenario: Scenario, pack: Pack) -> Sequence[CellModel]:
    if not isinstance(models, Sequence) or len(set(map(id, models))) != pack.cells:
        raise InputError(f"{_SOURCE}: cell_models needs a list of {pack.cells} different objects.")
    for name in ("voltage_v", "temperature_c", "soc_percent", "step"):
        if not all(hasattr(model, name) for model in models):
            raise InputError(f"{_SOURCE}: each of cell_models needs `{name}`.")
    file = scenario.file
    if pack.strings > 1 or file.cell or file.ageing.model_fields_set:
        raise InputError(
            f"{_SOURCE}: cell_models take one string, and no `cell` or `ageing`: put those into "
            "the models."
        )
    return models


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
