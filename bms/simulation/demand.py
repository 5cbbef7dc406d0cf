"""What a scenario's step connects to the pack."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from bms.control.charging import PowerLimits
from bms.control.snapshot import Snapshot
from bms.progress import note
from bms.settings import steps
from bms.settings.files import locate
from bms.simulation.simulator import Simulator
from sim_backend.circuit import Circuit

if TYPE_CHECKING:
    from bms.lab.profiles import Profile

# No multiple of a usual cycle.
_WOBBLE_S = 7.3


class Demand:
    def __init__(self, step: steps.TimedStep, simulator: Simulator, cycle_s: float) -> None:
        self._simulator, self._cycle_s, pack = simulator, cycle_s, simulator.pack
        self.file: Path | None = None
        self._follows, self._lag_s = step.follow_limits, step.lag_s
        self._wobble = 0.0
        self._pulse: tuple[float, float] | None = None
        self._profile: Profile | None = None
        self._steady = Circuit()
        # It changes with each demand that the BMS may have to act on.
        self.occasion: object = None
        if isinstance(step, steps.Profile | steps.Drive):
            self._profile = self._load(step, simulator.scenario.path.parent)
            self.duration_s = self._profile.duration_s
            return
        assert isinstance(step, steps.Rest)
        self.duration_s = step.duration_s
        if isinstance(step, steps.Discharge):
            # Not quite all of it, since no current times an endless one is no number.
            self._wobble = min(step.wobble_percent / 100, 0.999)
            self._pulse = (step.pulse_s, step.gap_s) if step.pulse_s and step.gap_s else None
            value = step.power_w or step.current_a or (step.c_rate or 0.0) * pack.capacity_ah
            if isinstance(step, steps.Charge):
                charger_v = step.voltage_v or pack.series * pack.charge.cell_v
                self._steady = _circuit(value, bool(step.power_w))._replace(charger_v=charger_v)
            else:
                self._steady = _circuit(-value, bool(step.power_w))

    def connect(self, elapsed_s: float, snapshot: Snapshot) -> tuple[Circuit, float]:
        """Returns the circuit, and for how long it asks for the same."""
        simulator = self._simulator
        self.occasion = simulator.asked = self._asked(elapsed_s + self._cycle_s / 2)
        circuit = self._circuit(simulator.asked, simulator.plant.now_s(), simulator.sent)
        return circuit, self._steady_s(elapsed_s)

    def _steady_s(self, elapsed_s: float) -> float:
        if self._profile:
            return 0.0
        if not self._pulse:
            return self.duration_s - elapsed_s
        into_s = (elapsed_s + 1e-6) % sum(self._pulse)
        edge_s = (self._pulse[0] if into_s < self._pulse[0] else sum(self._pulse)) - into_s
        return min(edge_s, self.duration_s - elapsed_s)

    def _asked(self, elapsed_s: float) -> Circuit:
        """What it would take or give by itself."""
        if self._profile:
            return _circuit(self._profile.at(elapsed_s), self._profile.is_power)
        if self._pulse and elapsed_s % sum(self._pulse) >= self._pulse[0]:
            return Circuit()
        return self._steady

    def _circuit(
        self, asked: Circuit, now_s: float, sent: Sequence[tuple[float, PowerLimits]]
    ) -> Circuit:
        """What it does, given the limits that have been sent."""
        circuit = asked
        if self._follows:
            heard_s = now_s - self._lag_s + 1e-6
            limits = next((each for at_s, each in reversed(sent) if at_s <= heard_s), sent[0][1])
            circuit = circuit._replace(
                load_a=min(circuit.load_a, limits.discharge.current_a),
                charger_a=min(circuit.charger_a, limits.charge.current_a),
                charger_v=min(circuit.charger_v, limits.charge_v),
            )
        if self._wobble:
            swing = 1 + self._wobble * math.sin(2 * math.pi * now_s / _WOBBLE_S)
            circuit = circuit._replace(
                load_a=circuit.load_a * swing,
                charger_a=circuit.charger_a * swing,
                most_w=circuit.most_w * swing,
            )
        return circuit

    def _load(self, step: steps.Profile | steps.Drive, folder: Path) -> "Profile":
        from bms.lab import profiles
        from bms.lab.reader.hints import parse_hints

        if isinstance(step, steps.Drive):
            self.file = locate(step.file, "profile", folder, ".csv")
            return profiles.from_speeds(self.file, step)
        self.file = folder / step.file
        hints = parse_hints(step.column, step.unit, step.current_sign)
        profile = profiles.from_log(self.file, hints, step.scale)
        for text in profile.notes:
            note(text)
        return profile


def _circuit(into_pack: float, is_power: bool) -> Circuit:
    most_a, most_w = (math.inf, abs(into_pack)) if is_power else (abs(into_pack), math.inf)
    if into_pack > 0:
        return Circuit(charger_a=most_a, most_w=most_w)
    return Circuit(load_a=most_a, most_w=most_w) if into_pack else Circuit()
