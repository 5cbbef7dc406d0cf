"""What a scenario's step connects to the pack."""

import math
from pathlib import Path
from typing import TYPE_CHECKING

from bms.control.charging import PowerLimits
from bms.progress import note
from bms.settings import steps
from bms.settings.files import locate
from bms.settings.pack import Pack
from sim_backend.circuit import Circuit

if TYPE_CHECKING:
    from bms.lab.profiles import Profile


class Demand:
    def __init__(self, step: steps.TimedStep, pack: Pack, scenario: Path) -> None:
        self.file: Path | None = None
        self._follows = step.follow_limits
        self._profile: Profile | None = None
        self._steady = Circuit()
        if isinstance(step, steps.Profile | steps.Drive):
            self._profile = self._load(step, scenario.parent)
            self.duration_s = self._profile.duration_s
            return
        assert isinstance(step, steps.Rest)
        self.duration_s = step.duration_s
        if isinstance(step, steps.Discharge):
            value = step.power_w or step.current_a or (step.c_rate or 0.0) * pack.capacity_ah
            if isinstance(step, steps.Charge):
                charger_v = step.voltage_v or pack.series * pack.charge.cell_v
                self._steady = _circuit(value, bool(step.power_w))._replace(charger_v=charger_v)
            else:
                self._steady = _circuit(-value, bool(step.power_w))

    def circuit(self, elapsed_s: float, limits: PowerLimits) -> Circuit:
        circuit = self._steady
        if self._profile:
            circuit = _circuit(self._profile.at(elapsed_s), self._profile.is_power)
        if not self._follows:
            return circuit
        return circuit._replace(
            load_a=min(circuit.load_a, limits.discharge.current_a),
            charger_a=min(circuit.charger_a, limits.charge.current_a),
            charger_v=min(circuit.charger_v, limits.charge_v),
        )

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
