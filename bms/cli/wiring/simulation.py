"""A scenario and the BMS, joined and run as fast as they go."""

from collections.abc import Callable
from contextlib import suppress

from bms.cli.wiring.emulator import choose_afe
from bms.cli.wiring.end_state import EndState
from bms.cli.wiring.plant import cell_state
from bms.cli.wiring.script import Script
from bms.cli.wiring.simulator import build_simulator
from bms.control.snapshot import Snapshot
from bms.loop import ControlLoop
from bms.settings.pack import Pack
from bms.settings.scenario import Scenario
from hal.errors import HardwareError


class Simulation:
    def __init__(
        self, scenario: Scenario, pack: Pack, afe: str | None, resumed: EndState | None = None
    ) -> None:
        self.scenario = scenario
        self.pack = pack
        cells, memory = resumed or (None, None)
        self.simulator = build_simulator(scenario, pack, choose_afe(pack, afe), resumed=cells)
        self.bench = self.simulator.bench
        self.script = Script(scenario, pack, self.simulator, scenario.file.cycle_s)
        # The loop is made to survive whatever its listener raises, so the work is done outside it.
        self._snapshots: list[Snapshot] = []
        self._loop = ControlLoop(
            pack, self.simulator.front_end, self._snapshots.append, self.bench.panel.lines(), memory
        )

    def run(self, listener: Callable[[Snapshot], None]) -> EndState:
        loop, bench, script = self._loop, self.bench, self.script

        def after_cycle() -> bool:
            snapshot = self._snapshots.pop()
            for command in script.update(snapshot):
                loop.submit(command)
            listener(snapshot)
            return script.done

        loop.start()
        loop.run(bench, after_cycle, self.scenario.file.cycle_s)
        # A scenario may end with its bus still dead.
        with suppress(HardwareError):
            loop.stop(bench.now_s())
        loop.publish(bench.now_s())
        memory = self._snapshots.pop().memory
        assert memory is not None
        return EndState(cell_state(bench.network), memory)
