"""An honest gauge: the truth lies within the SOC's bounds, and its ends mean full and empty."""

from collections.abc import Iterator

from bms.control.snapshot import Snapshot
from bms.settings.outcomes import Kind
from bms.simulation.referee.finding import Finding
from bms.simulation.simulator import Simulator
from bms.simulation.truth import true_soc
from bms.timer import Timer

_MARGIN = 0.1
_LASTS_S = 600.0
# These are sent as 100 % and 0 %.
_FULL, _EMPTY = 0.995, 0.005


class GaugeWatch:
    """A broken sensor or cell tells it nothing, so only a pack that has never broken is judged."""

    def __init__(self, simulator: Simulator) -> None:
        self._plant, self._pack = simulator.plant, simulator.pack
        self._timers = {kind: Timer() for kind in Kind}
        self._broken = False

    def observe(self, snapshot: Snapshot) -> Iterator[Finding]:
        plant, soc = self._plant, snapshot.soc
        self._broken |= plant.broken
        if self._broken or soc is None:
            return
        truth = true_soc(plant.network, self._pack)
        for kind, wrong in (
            (Kind.SOC_OUT_OF_BOUNDS, not soc.low - _MARGIN <= truth <= soc.high + _MARGIN),
            (Kind.FALSE_FULL, soc.value >= _FULL and truth < 1 - _MARGIN),
            (Kind.FALSE_EMPTY, soc.value <= _EMPTY and truth > _MARGIN),
        ):
            if self._timers[kind].held(wrong, snapshot.time_s, _LASTS_S):
                shown = f"{100 * soc.value:.0f} % ({100 * soc.low:.0f} to {100 * soc.high:.0f})"
                what = f"the gauge showed {shown} at a true {100 * truth:.0f} %"
                yield Finding(kind, snapshot.time_s, what)
