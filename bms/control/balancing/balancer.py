"""Balancing in bursts: pause, decide on undisturbed readings, run for a while, and repeat."""

import math

from bms.control.balancing.bleeding import Bleeding
from bms.control.balancing.neighbours import Neighbours
from bms.fault_names import Name
from bms.safety import Protection
from bms.settings.pack import Pack
from bms.timer import Timer
from hal.front_end import NOT_BALANCING, Balancing, Floats, Measurement

# The only blocking faults that a transfer helps against.
_TOO_FULL = (Name.CELL_OVERVOLTAGE, Name.PACK_OVERVOLTAGE)


class Balancer:
    def __init__(self, pack: Pack) -> None:
        self._settings = settings = pack.balancing
        self.takes_target = settings.enabled and settings.by_charge and not settings.active
        self._strategy = Neighbours(pack) if pack.balancing.active else Bleeding(pack)
        self._paused = Timer()
        self._previous_v: Floats | None = None
        self._chosen = self._running = NOT_BALANCING
        self._low_v = pack.cell.low_v
        self._allowed = True
        self._probe: Balancing | None = None
        self._burst_s = 0.0
        self._began_s = math.inf
        self._cycle_s, self._last_s = 0.0, math.inf

    def set_target(self, surplus_ah: Floats, bled_ah: Floats) -> None:
        if self.takes_target and isinstance(self._strategy, Bleeding):
            self._strategy.set_target(surplus_ah, bled_ah)

    def forget(self) -> None:
        """The cells are no longer those that were weighed."""
        if isinstance(self._strategy, Bleeding):
            self._strategy.clear_target()

    def decide(self, now_s: float, measurement: Measurement) -> None:
        """The slow part. Balancing shifts the readings, so only those of a pause count."""
        quiet = not measurement.balancing and not self._chosen
        paused = self._paused.held(quiet, now_s, self._settings.pause_s)
        previous_v, self._previous_v = self._previous_v, measurement.cell_v
        if paused and previous_v is not None and self._may_run(measurement):
            self._chosen, self._burst_s = self._strategy.plan(
                measurement, previous_v, self._cycle_s
            )
            self._began_s = math.inf

    def outputs(
        self, now_s: float, measurement: Measurement | None, probe: slice | None = None
    ) -> Balancing:
        """The fast part: what to do now. A decision expires by itself.

        During a `probe` it does something else than before, so that those readings must move.
        """
        self._cycle_s, self._last_s = max(now_s - self._last_s, 0.0), now_s
        self._strategy.follow(self._running, self._cycle_s, measurement)
        if self._chosen is not NOT_BALANCING:
            # The time counts from here, so that a burst lasts one cycle however long that is.
            expired = now_s > self._began_s and now_s >= self._began_s + self._burst_s
            self._began_s = min(self._began_s, now_s)
            if expired or (measurement is not None and not self._may_run(measurement)):
                self.stop()
        if not (probe and measurement and self._allowed):
            self._probe = None
        elif self._probe is None:
            among = range(len(measurement.cell_v))[probe]
            stop = not self._running.drained.isdisjoint(among)
            self._probe = NOT_BALANCING if stop else self._brief_bleed(measurement, among)
        self._running = self._chosen if self._probe is None else self._probe
        return self._running

    def heed(self, protection: Protection, permitted: bool) -> None:
        """Stop unless the kernel permits balancing, and for the further faults that forbid it."""
        # Next to a bleed that will not stop, any other could make a pair of neighbours.
        stuck = Name.BLEED_STUCK in protection.active
        no_transfers = self._settings.active and any(
            fault.blocks and fault.name not in _TOO_FULL for fault in protection.faults
        )
        # A cell that bleeds reads low, so the pause lasts until an over-voltage has been decided.
        unsure = protection.is_pending(Name.CELL_OVERVOLTAGE)
        self._allowed = permitted and not (stuck or no_transfers or unsure)
        if not self._allowed:
            self.stop()

    def stop(self) -> None:
        self._chosen = NOT_BALANCING
        self._paused.reset()

    def _brief_bleed(self, measurement: Measurement, among: range) -> Balancing:
        """Even with balancing turned off, but never of a low cell or in a hot pack."""
        cell, settings = max(among, key=measurement.cell_v.item), self._settings
        cool = all(value <= settings.max_c for value in measurement.temperature_c)
        fit = cool and measurement.cell_v[cell] > self._low_v and not settings.active
        return Balancing(frozenset({cell})) if fit else NOT_BALANCING

    def _may_run(self, measurement: Measurement) -> bool:
        settings = self._settings
        return (
            settings.enabled
            and abs(measurement.current_a) <= settings.max_current_a
            and self._strategy.permits(self._chosen, measurement)
            and all(value <= settings.max_c for value in measurement.temperature_c)
        )
