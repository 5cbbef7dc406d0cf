"""Between what a front end reads and what is true."""

from dataclasses import replace

from bms.settings.pack import Calibration, Pack
from hal.front_end import Measurement, Protections, Trip, TripRange


class Corrections:
    def __init__(self, pack: Pack) -> None:
        calibration = pack.calibration
        self._needed = calibration != Calibration()
        self._cell_v = [mv / 1000 for mv in calibration.cell_mv or [0.0]]
        # What the voltage trips are out by, at the least and at the most.
        trips_v = self._cell_v if pack.trips_on_readings else [0.0]
        self._least_v, self._most_v = min(trips_v), max(trips_v)
        self._gain, self._offset_a = calibration.current_gain, calibration.current_offset_a

    def measurement(self, read: Measurement) -> Measurement:
        if not self._needed:
            return read
        current_a = (read.current_a - self._offset_a) * self._gain
        cell_v, terminal_v = read.cell_v + self._cell_v, read.terminal_v
        terminal_v = terminal_v and terminal_v + float(cell_v.sum()) - read.pack_v
        return replace(read, cell_v=cell_v, current_a=current_a, terminal_v=terminal_v)

    def to_program(self, wanted: Protections) -> Protections:
        """The front end compares uncorrected readings, so the worst cell sets each trip."""
        return replace(
            wanted,
            cell_max_v=wanted.cell_max_v - self._most_v,
            cell_min_v=wanted.cell_min_v - self._least_v,
            discharge_max_a=wanted.discharge_max_a / max(self._gain, 1.0),
            short_circuit_a=wanted.short_circuit_a / max(self._gain, 1.0),
        )

    def in_force(self, programmed: Protections) -> Protections:
        """The true values at which the first cell trips."""
        return replace(
            programmed,
            cell_max_v=programmed.cell_max_v + self._least_v,
            cell_min_v=programmed.cell_min_v + self._most_v,
            discharge_max_a=programmed.discharge_max_a * self._gain,
            short_circuit_a=programmed.short_circuit_a * self._gain,
            lowest_trip_a=programmed.lowest_trip_a * self._gain,
            lowest_charge_trip_a=programmed.lowest_charge_trip_a * self._gain,
        )

    def true_range(self, trip: Trip, span: TripRange) -> TripRange:
        if trip.unit == "V":
            return span._replace(
                lowest=span.lowest + self._least_v, highest=span.highest + self._most_v
            )
        gain = self._gain if trip.unit == "A" else 1.0
        return span._replace(lowest=span.lowest * gain, highest=span.highest * gain)
