"""Learns the pack in use: each cell's resistance and capacity, and the curve that they share."""

from statistics import median

from bms.estimation.capacity import CapacityMeter
from bms.estimation.counter import Counter
from bms.estimation.health import Health
from bms.estimation.landmarks import Landmarks
from bms.estimation.model import CellModel, History, index_of
from bms.estimation.own_curve import OwnCurve
from bms.estimation.resistance import ResistanceMeter
from bms.estimation.soc import CellSocs, Counted
from bms.settings.pack import Pack
from bms.timer import Timer
from hal.front_end import Floats, Measurement

# With the model's help, a rest this long gives an SOC for measuring capacity.
_KNOWN_AFTER_S = 900.0


class Learner:
    """`health` and `model` are replaced whenever something has been learnt."""

    def __init__(
        self,
        pack: Pack,
        file: CellModel,
        history: History,
        counter: Counter,
        health: Health,
        curve: Floats | None,
    ) -> None:
        self._pack, self._file, self._history, self._counter = pack, file, history, counter
        self._own = OwnCurve(pack, file, curve)
        self._resistance = ResistanceMeter(pack, file)
        self._landmarks = Landmarks(pack, file, history)
        self._capacity = CapacityMeter(pack)
        self._rest = Timer()
        self.health, self.model = health, self._own.model()

    @property
    def curve(self) -> Floats | None:
        """What to give the next learner."""
        return self._own.sums if self._own.sums.any() else None

    def count(self, counted: Counted) -> None:
        offset = self._counter.offset.error_a * counted.dt_s / 3600 / self._pack.capacity_ah
        self._capacity.allow_for(counted.unseen + offset)
        if not counted.at_rest:
            self._rest.reset()

    def measure_resistance(self, now_s: float, measurement: Measurement, soc: Floats) -> None:
        self.health = self._resistance.update(now_s, measurement, soc, self._history, self.health)

    def look_for_landmark(
        self, now_s: float, measurement: Measurement, steady: bool, charged: bool
    ) -> None:
        """`charged` says that a charge has just been completed."""
        at_rest = abs(measurement.current_a) < self._pack.soc.rest_current_a
        if charged or (self._rest.held(at_rest, now_s, _KNOWN_AFTER_S) and steady):
            self._rest.reset()
            self.measure_capacity(self.landmark(measurement.cell_v))
        if charged and self._own.learn(self._capacity.ends()):
            self.model = self._own.model()

    def landmark(self, cell_v: Floats) -> CellSocs:
        return self._landmarks.read(self._counter.net_ah, cell_v, self.health)

    def measure_capacity(self, seen: CellSocs) -> None:
        self.health = self._capacity.update(seen, self._counter.cells_ah, self.health)

    def note(self, cell_v: Floats, drop_v: Floats, soc: Floats) -> None:
        """A reading under a current, with no balancing."""
        self._landmarks.follow(self._counter.net_ah, cell_v - drop_v, drop_v)
        if not self._file.fitted:
            held_v = self._history.hysteresis * self._file.hysteresis_v.item(index_of(soc[:1])[0])
            self._own.note(median(self._counter.cells_ah.tolist()), cell_v - held_v, drop_v)

    def forget(self, cell: int) -> None:
        self.health = self.health.with_new_cell(cell, self._pack)
        self._capacity.forget(cell)
