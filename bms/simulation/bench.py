"""The whole BMS on a simulated pack. Scenarios, `bms.testing` and the trials all run on this."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress

from bms.control.memory import Memory
from bms.control.snapshot import Snapshot
from bms.control.tasks import CYCLE_S
from bms.loop import ControlLoop
from bms.settings.pack import Pack
from bms.settings.scenario import Scenario
from bms.simulation.emulator import choose_afe
from bms.simulation.end_state import EndState
from bms.simulation.pace import Pace
from bms.simulation.plant import OutsideModel, cell_state
from bms.simulation.referee import Referee
from bms.simulation.script import Script
from bms.simulation.simulator import build_simulator
from bms.storage import saved_state
from hal.errors import HardwareError
from hal.front_end import Ships
from hal.lines import Output

Listener = Callable[[Snapshot], None]
# A charger this far above the pack wakes a parked host. One that was there before does so later.
_WAKES_V, _HOLD_OFF_S = 1.0, 3600.0
_UNATTENDED_S = 5.0
# The host draws for this long while Linux halts, and again while it boots.
_LINUX_S = 30.0


class Bench:
    """It has run its first cycle by the time that it is built."""

    _due_s: float

    def __init__(
        self,
        scenario: Scenario,
        pack: Pack,
        afe: str | None = None,
        resumed: EndState | None = None,
        quirks: object = None,
        models: Sequence[OutsideModel] = (),
    ) -> None:
        cells, memory = resumed or (None, Memory())
        self.scenario, self.pack = scenario, pack
        self.simulator = build_simulator(
            scenario, pack, choose_afe(pack, afe), quirks, cells, models
        )
        self.plant = self.simulator.plant
        self.script = Script(
            self.simulator, scenario.steps, scenario.file.expect, scenario.file.cycle_s
        )
        longest_s = scenario.file.longest_cycle_s
        self._pace = Pace(self.simulator, scenario.file.cycle_s, longest_s) if longest_s else None
        self.referee = Referee(self.simulator) if scenario.file.referee else None
        self._host = self.simulator.host(memory)
        self.simulator.turned_off = bool(memory.latches.holds)
        self.loop.start()
        self._first_cycle()

    @property
    def loop(self) -> ControlLoop:
        return self._host.loop

    @property
    def last(self) -> Snapshot:
        return self._host.last

    @property
    def saved(self) -> Memory:
        return self._host.saved

    def run(self, listener: Listener) -> None:
        """Plays the scenario's own steps, each for a whole number of cycles."""
        script = self.script
        while True:
            self._follow(script, self.last)
            listener(self.last)
            if script.done:
                return
            self._go_on(script)

    def play(self, script: Script, listener: Listener) -> None:
        """Plays further steps, each for exactly its time: one may end between two cycles."""
        self._follow(script, self._again())
        while not script.done:
            if not script.reboot and script.until_s < self._next_s - 1e-6:
                self.plant.sleep(script.until_s - self.plant.now_s())
                self._follow(script, self._again())
            else:
                self._go_on(script, script.until_s)
                self._follow(script, self.last)
                listener(self.last)

    def stop(self) -> EndState:
        """Ends the BMS as SIGTERM does."""
        # The bus may be dead.
        with suppress(HardwareError):
            self.loop.stop(self.plant.now_s())
        self.loop.publish(self.plant.now_s())
        return EndState(cell_state(self.plant.network), self.saved)

    @property
    def _next_s(self) -> float:
        """A precharge is over in seconds, so it gets real cycles between the longer ones."""
        soon_s = max(self.last.time_s + CYCLE_S, self.plant.now_s())
        early = self.scenario.file.cycle_s > CYCLE_S and soon_s < self._due_s - 1e-6
        return soon_s if early and "precharge" in self.last.discharge_reasons else self._due_s

    def _go_on(self, script: Script, latest_s: float = math.inf) -> None:
        """To the next cycle, and through it."""
        if self.loop.wants_host_off:
            self._stay_parked(script, latest_s)
        elif script.reboot:
            self._reboot(script.reboot.crash)
        elif (next_s := self._next_s) < self._due_s:
            self.plant.sleep(next_s - self.plant.now_s())
            self.loop.cycle(next_s, self._due_s - next_s)
        else:
            stretch_s = 0.0
            if self._pace:
                steady_s = min(script.steady_s, latest_s - self._due_s)
                stretch_s = self._pace.stretch_s(self.last, script.occasion, steady_s)
                self._due_s += stretch_s
                self.loop.postpone(stretch_s)
            self.plant.panel.postpone(stretch_s + max(self.scenario.file.cycle_s - CYCLE_S, 0.0))
            self.plant.sleep(max(self._due_s - self.plant.now_s(), 0.0))
            self._due_s = next(self._cycles)
        if self.referee:
            script.failures += [f.text for f in self.referee.observe(self.last) if f.fails]

    def _stay_parked(self, script: Script, latest_s: float) -> None:
        """The host is off until a charger's voltage restores its supply and boots the chip."""
        simulator, plant, file = self.simulator, self.plant, self.scenario.file
        if Output.HOST_OFF not in plant.panel.active:
            # Behind a closed FET, its voltage rises only now.
            seen = self._detects_charger() and not plant.conducts.charge
            self._park()
            self._wakes_s = plant.now_s() + _HOLD_OFF_S * seen
            if Output.HOST_OFF in plant.panel.active:
                return
        charger = self._detects_charger()
        if not charger:
            self._wakes_s = plant.now_s()
        woken = charger and plant.now_s() >= self._wakes_s - 1e-6
        if woken or script.reboot or Output.HOST_OFF not in plant.panel.active:
            simulator.restart_host()
            plant.sleep(_LINUX_S)
            for chip in simulator.board.chips if simulator.board else ():
                chip.boot()
            self._reboot(crash=True)
            return
        left_s = (
            min(script.until_s, latest_s, self._wakes_s if charger else math.inf) - plant.now_s()
        )
        # The referee counts a whole step as it finds the pack at the end of it, and a corrupt
        # sample lasts for its whole step.
        step_s = _HOLD_OFF_S / 12 if simulator.asked.charger_a else _HOLD_OFF_S
        if any(plant.conducts) and plant.current_a:
            # The chip's own trips must get their turn.
            step_s = _UNATTENDED_S
        step_s = plant.failures.garbage_s or step_s
        plant.sleep(max(min(left_s, script.steady_s, step_s), min(file.cycle_s, 1.0)))
        self._due_s = plant.now_s()
        last = self.last._replace(time_s=plant.now_s(), events=(), memory=None)
        self._host.last = last._replace(measurement=None, valid=False, soc=None, gauge=None)

    def _detects_charger(self) -> bool:
        plant, asked = self.plant, self.simulator.asked
        if plant.conducts.charge:
            # The terminals cannot rise above the cells, so only the current shows it.
            return plant.network.current_a > plant.host_needs_a
        frost = plant.cells.temperature_c.min() < self.pack.limits.charge_min_c
        if frost and Output.HEATER not in plant.panel.spec.outputs:
            # The detector's thermostat.
            return False
        wakes_v = plant.network.pack_v + _WAKES_V
        # A short across the terminals holds a charger's voltage down.
        spare_a = asked.charger_a - wakes_v / plant.circuit.short_ohm
        return spare_a > plant.host_needs_a and asked.charger_v > wakes_v

    def _park(self) -> None:
        self.stop()
        with suppress(HardwareError):
            if isinstance(self.simulator.front_end, Ships):
                self.simulator.front_end.ship(unattended=True)
        self.plant.sleep(_LINUX_S)
        with suppress(HardwareError):
            self.loop.cut_supply()

    def _reboot(self, crash: bool) -> None:
        """Starts the BMS anew, with what it last saved, as the database would give it back."""
        if not crash:
            self.stop()
        self.simulator.restart_host()
        memory = saved_state.decode(saved_state.encode(self.saved, self.pack), self.pack)
        self._host = self.simulator.host(memory)
        # On a dead bus the loop goes on trying, as systemd would.
        with suppress(HardwareError):
            self.loop.start()
        self._first_cycle()

    def _first_cycle(self) -> None:
        self._cycles = self.loop.cycles(self.plant, self.scenario.file.cycle_s)
        self._due_s = next(self._cycles)

    def _again(self) -> Snapshot:
        return self.last._replace(events=()) if self.last.events else self.last

    def _follow(self, script: Script, snapshot: Snapshot) -> None:
        for command in script.update(snapshot):
            self.loop.submit(command)
