"""Voltage and current plausibility: a sudden jump must be seen twice before it moves an estimate.

Protection judges every sample either way, and debounces.
"""

from bms.settings.pack import Pack
from hal.front_end import Measurement

_JUMP_V = 0.5
_RESPONSE_V = 0.01
_LOAD_STEP_C_RATE = 0.3
_SPIKE_C_RATE = 30


class Plausibility:
    def __init__(self, pack: Pack) -> None:
        self._capacity_ah = pack.capacity_ah
        self._short_circuit_a = pack.limits.short_circuit_a
        self._previous: Measurement | None = None
        self._last_trusted: Measurement | None = None

    def confirms(self, measurement: Measurement) -> bool:
        previous, self._previous = self._previous, measurement
        if previous is None:
            confirmed = abs(measurement.current_a) < _SPIKE_C_RATE * self._capacity_ah
        else:
            confirmed = self._agree(measurement, previous) or (
                self._last_trusted is not None and self._agree(measurement, self._last_trusted)
            )
        if confirmed:
            self._last_trusted = measurement
        return confirmed

    def _agree(self, first: Measurement, second: Measurement) -> bool:
        step_a = abs(first.current_a - second.current_a)
        if step_a >= _SPIKE_C_RATE * self._capacity_ah:
            return False
        # A real step in the current and a real step in the voltage come together.
        if step_a > self._short_circuit_a:
            return first.apart_v(second) > _RESPONSE_V
        return step_a > _LOAD_STEP_C_RATE * self._capacity_ah or first.apart_v(second) < _JUMP_V
