"""Notices readings that stand still when they must have moved.

A sound pack can read the same for hours, on a plateau or at a charger's voltage. So once enough
charge has passed unseen, the BMS does something that has to show, and only then believes it.
"""

from enum import Enum, auto

import numpy as np

from bms.settings.pack import Pack
from bms.timer import Timer
from hal.front_end import Measurement

# Far more than one step of any converter.
_MUST_SHOW_V = 0.01
# The share of the capacity that may pass unseen before a probe: less where the curve is steep.
_PROBE_SOC = (0.0003, 0.01)
# No load is interrupted for a probe, so a discharge is judged on its charge alone.
_DISCHARGE_SOC = (0.005, 0.05)
# A charger that holds its voltage lets the current taper, but never this fast.
_STEP_WITHIN_S = 1.5
# How long each probe has to show. The second leaves the cells time to relax.
_BLEED_S, _PAUSE_S = 1.5, 30.0


class Probe(Enum):
    NONE = auto()
    # A bleed shifts its cell's reading by the drop in the sense wires.
    BLEED = auto()
    PAUSE_CHARGE = auto()


class FrozenReadings:
    def __init__(self, pack: Pack) -> None:
        self.probe = Probe.NONE
        self._pack = pack
        least_mohm = min(min(at.r0_mohm) for at in pack.cell.model.at) / pack.parallel
        self._step_a = 1000 * _MUST_SHOW_V / least_mohm
        self._unmeasured_w = 0.0 if pack.host_through_shunt else pack.host_draw_w
        self._seen: tuple[bytes, tuple[float, ...]] | None = None
        self._last_s = self._last_a = self._moved = 0.0
        self._shows: float | None = None
        self._doubt = Timer()
        self._frozen = False

    def update(self, now_s: float, measurement: Measurement) -> bool:
        pack, current_a = self._pack, measurement.current_a
        dt_s, step_a = now_s - self._last_s, abs(current_a - self._last_a)
        self._last_s, self._last_a = now_s, current_a
        seen = measurement.cell_v.tobytes(), measurement.temperature_c
        if seen != self._seen:
            self._seen, self._moved, self._shows, self._frozen = seen, 0.0, None, False
            self._doubt.reset()
            self.probe = Probe.NONE
            return False
        self._frozen |= step_a > self._step_a and dt_s <= _STEP_WITHIN_S
        current_a -= self._unmeasured_w / max(measurement.pack_v, 1.0)
        if abs(current_a) > pack.soc.current_offset_a:
            self._moved += current_a * dt_s / 3600 / pack.capacity_ah
            self._judge(now_s, measurement)
        elif self._doubt.since_s is not None:
            self._judge(now_s, measurement)
        return self._frozen

    def _judge(self, now_s: float, measurement: Measurement) -> None:
        if self._shows is None:
            self._shows = self._charge_that_shows(measurement)
        doubted = abs(self._moved) > _within(self._shows, _PROBE_SOC)
        if not self._doubt.held(doubted, now_s, _BLEED_S):
            self.probe = Probe.BLEED if doubted else Probe.NONE
        elif self._moved < 0:
            self.probe = Probe.NONE
            self._frozen |= -self._moved > _within(self._shows, _DISCHARGE_SOC)
        else:
            paused = self.probe is Probe.PAUSE_CHARGE
            self._frozen |= paused and self._doubt.held(True, now_s, _PAUSE_S)
            self.probe = Probe.PAUSE_CHARGE

    def _charge_that_shows(self, measurement: Measurement) -> float:
        """The share of the capacity that moves the cell that is nearest to either end."""
        ocv, cell_v = self._pack.cell.ocv, measurement.cell_v
        ends_v = np.clip([cell_v.min(), cell_v.max()], ocv.voltage_v[0], ocv.voltage_v[-1])
        low, high = (
            np.interp(ends_v + off_v, ocv.voltage_v, ocv.soc_percent)
            for off_v in (-_MUST_SHOW_V, _MUST_SHOW_V)
        )
        return float((high - low).min()) / 100


def _within(value: float, ends: tuple[float, float]) -> float:
    return min(max(value, ends[0]), ends[1])
