"""Decides when the host must turn itself off, because its own draw would ruin the pack."""

from statistics import median

from bms.estimation.soc import Soc
from bms.settings.pack import Pack
from bms.settings.parked import PARKS_AT_PERCENT
from bms.timer import Timer
from hal.front_end import Measurement

# A pack that is in use is left on until here.
_EMPTY_PERCENT = 3.0
# How long it waits in each case: as the share of the capacity that the host then takes.
_IDLE_SHARE, _EMPTY_SHARE, _SPENT_SHARE = 0.03, 0.005, 0.0001
_READING_V = 0.04
# How far below its limit a cell may fall while it is warmed.
_WARMING_V = 0.1
# A shorter load is no use of the pack, but may be the heater's look for a charger.
_LOAD_S = 3.0
_LONGEST_S, _WARNING_S, _SPENT_S = 86_400.0, 600.0, (10.0, 120.0)


class Parking:
    def __init__(self, pack: Pack) -> None:
        # Why it is about to, and whether the time has come.
        self.warning: str | None = None
        self.due = False
        self._pack = pack
        # On LFP's plateau, a reading's error must not pass for a low pack.
        self._low_v = pack.cell.rested_v(PARKS_AT_PERCENT) - _READING_V
        self._empty_v = max(pack.cell.rested_v(_EMPTY_PERCENT), pack.cutoff_v)
        self._host_a = max(pack.likely_host_w, 1e-3) / (pack.series * pack.cell.nominal_v)
        self._idle, self._empty, self._spent, self._warned = (Timer() for _ in range(4))
        self._loaded = Timer()

    def update(
        self,
        now_s: float,
        measurement: Measurement | None,
        soc: Soc | None,
        whole: bool = True,
        heating: bool = False,
        blocked: bool = False,
    ) -> None:
        """The SOC misses a host that is not declared, so the voltage counts too.

        Unless the measurement is `whole`, a broken wire may be what reads lowest. `blocked`
        says that a fault which no person can clear keeps any charger out.
        """
        if not measurement:
            return
        pack, cell_v = self._pack, measurement.cell_v.tolist()
        lowest_v, min_v = min(cell_v) if whole else median(cell_v), pack.cell.limits.cell_min_v
        current_a = measurement.current_a + self._host_a * pack.host_through_shunt
        # The gauge alone parks no pack whose voltage says otherwise.
        agrees = soc and lowest_v < self._low_v + 2 * _READING_V
        percent = 100 * soc.value if soc and agrees else 100.0
        noise_a = 2 * pack.soc.current_offset_a
        used_a = noise_a + self._host_a / 2
        loaded = self._loaded.held(current_a <= -used_a, now_s, _LOAD_S)
        unused = current_a < used_a and not loaded
        idle = unused and (percent < PARKS_AT_PERCENT or lowest_v < self._low_v)
        # A heater with its own supply is making way for a charger, and needs the host for that.
        warming = heating and blocked and pack.thermal.heater_supply == "external"
        uncharged = current_a < noise_a + self._host_a and not (
            warming and lowest_v > min_v - _WARMING_V
        )
        empty = uncharged and (percent < _EMPTY_PERCENT or lowest_v < self._empty_v)
        # Past the knee, the host can ruin a cell within minutes.
        spent = uncharged and lowest_v < min_v
        self.warning = None
        if self._idle.held(idle, now_s, self._wait_s(_IDLE_SHARE)):
            self.warning = "the pack is low and unused"
        # An inverter may need a minute to start charging, if the pack can spare that.
        spent_s = min(max(self._wait_s(_SPENT_SHARE), _SPENT_S[0]), _SPENT_S[1])
        if blocked and not heating:
            # Such a charger wakes the host every hour, and each wait would cost the cells more.
            spent, spent_s = spent or (empty and unused), _SPENT_S[0]
        urgent = self._spent.held(spent, now_s, spent_s)
        if self._empty.held(empty, now_s, self._wait_s(_EMPTY_SHARE)) or urgent:
            self.warning = "the pack is empty, and no charge has come"
        warning_s = _SPENT_S[0] if urgent else min(self._wait_s(_EMPTY_SHARE), _WARNING_S)
        self.due = self._warned.held(self.warning is not None, now_s, warning_s)

    def _wait_s(self, share: float) -> float:
        return min(3600 * share * self._pack.capacity_ah / self._host_a, _LONGEST_S)
