"""Decides when the host must turn itself off, because its own draw would ruin the pack."""

import math
from collections.abc import Collection
from enum import Enum, auto
from statistics import median

from bms.estimation.soc import CellSocs, Soc
from bms.fault_names import Name
from bms.safety import Protection
from bms.settings.pack import Pack
from bms.settings.parked import PARKS_AT_PERCENT
from bms.settings.window import BELOW_V
from bms.timer import Timer
from hal.front_end import Measurement

# A pack that is in use is left on until here.
_EMPTY_PERCENT = 3.0
# How long it waits in each case: as the share of the capacity that the host then takes.
_IDLE_SHARE, _EMPTY_SHARE, _SPENT_SHARE = 0.03, 0.005, 0.0001
_READING_V = 0.04
# How far below its limit a cell may fall while the way is made for a charger.
_MAKING_WAY_V = 0.1
# Below that, a heater must keep a pace that would close its gap within this. It aims a little high.
_WARMING_S, _CLEAR_C, _RENEWED = 1800.0, 2.0, 0.9
# A shorter load is no use of the pack, but may be the heater's look for a charger.
_LOAD_S = 3.0
_LONGEST_S, _WARNING_S, _SPENT_S = 86_400.0, 600.0, (10.0, 120.0)


class Way(Enum):
    """What a charger would meet."""

    OPEN = auto()
    # By a fault whose cause still stands, such as cold.
    BARRED = auto()
    # By faults that only need time. A restart would begin that time anew.
    OPENING = auto()
    # Until a person acts, who needs some minutes for that.
    HELD = auto()

    @classmethod
    def of(cls, protection: Protection, reasons: Collection[str]) -> "Way":
        """`reasons` are why the charge FET is open."""
        if protection.locked or not (names := protection.blocking("charge")):
            return cls.HELD if reasons else cls.OPEN
        passing = (n == Name.CHARGE_LIMIT_IGNORED or protection.is_releasing(n) for n in names)
        return cls.OPENING if all(passing) else cls.BARRED


class Parking:
    def __init__(self, pack: Pack, saved: CellSocs | None = None) -> None:
        # Why it is about to, and whether the time has come.
        self.warning: str | None = None
        self.due = False
        self.reload(pack)
        # On LFP's plateau, a reading's error must not pass for a low pack.
        self._low_v = pack.cell.rested_v(PARKS_AT_PERCENT) - _READING_V
        self._host_a = max(pack.likely_host_w, 1e-3) / (pack.series * pack.cell.nominal_v)
        self._idle, self._empty, self._spent, self._warned = (Timer() for _ in range(4))
        self._loaded, self._blind = Timer(), Timer()
        self._used = False
        # What a heater lately had left to do, what the lowest cell had to spare, and when.
        self._mark: tuple[float, float, float] | None = None
        # The last that were known. A chip that cannot be reached leaves its switch as it was.
        self._load_a, self._left_on = 0.0, saved is not None
        # The SOC is taken halfway to its lower bound, which on a plateau is often zero.
        self._soc = float((saved.value + saved.low).min()) / 2 if saved else 0.5
        if saved and (saved.high - saved.low).min() >= 1:
            # It was blind before this start, and may have used its time already.
            self._soc = 0.0

    def reload(self, pack: Pack) -> None:
        self._pack, limits = pack, pack.limits
        # With nothing else to cut it off, any load may come through that switch.
        cut_off = pack.gpio.contactor is not None or pack.has_watchdog
        self._unseen_a = 0.0 if cut_off else pack.rated_current_a
        own_c = (rule.release_level for rule in pack.rules if rule.blocks_in_the_cold)
        self._warm_c = max([limits.charge_min_c + limits.temperature_hysteresis_c, *own_c])
        self._empty_v = max(pack.cell.rested_v(_EMPTY_PERCENT), pack.cutoff_v)

    def update(
        self,
        now_s: float,
        measurement: Measurement | None,
        soc: Soc | None,
        whole: bool = True,
        heating: bool = False,
        way: Way = Way.OPEN,
        reachable: bool = True,
    ) -> None:
        """The SOC misses a host that is not declared, so the voltage counts too.

        Unless the measurement is `whole`, a broken wire may be what reads lowest.
        """
        # An inverter may need a minute to start charging, if the pack can spare that.
        spent_s = max(self._wait_s(_SPENT_SHARE, _SPENT_S[1]), _SPENT_S[0])
        spare_s = self._wait_s(self._soc - PARKS_AT_PERCENT / 100, math.inf)
        load_a = max(self._load_a, self._unseen_a * (self._left_on and not reachable))
        blind_s = max(spare_s * self._host_a / (self._host_a + load_a), spent_s)
        blind = self._blind.held(not measurement, now_s, blind_s)
        if not measurement:
            if blind:
                guess = "nothing is measured, and the pack must be low by now"
                self._warn(now_s, guess, _SPENT_S[0])
            return
        pack, cell_v = self._pack, measurement.cell_v.tolist()
        lowest_v, min_v = min(cell_v) if whole else median(cell_v), pack.cell.limits.cell_min_v
        current_a = measurement.current_a + self._host_a * pack.host_through_shunt
        self._soc = (soc.value + soc.low) / 2 if soc else self._soc
        self._load_a, self._left_on = max(-current_a, 0.0), measurement.switches.discharge
        # The gauge alone parks no pack whose voltage says otherwise.
        agrees = soc and lowest_v < self._low_v + 2 * _READING_V
        percent = 100 * soc.value if soc and agrees else 100.0
        noise_a = 2 * pack.soc.current_offset_a
        used_a = noise_a + self._host_a / 2
        loaded = self._loaded.held(current_a <= -used_a, now_s, _LOAD_S)
        unused = current_a < used_a and not loaded
        self._used |= loaded
        # A heater with its own supply is making way for a charger, and needs the host for that.
        warming = heating and way is Way.BARRED and pack.thermal.heater_supply == "external"
        making_way = (warming or way is Way.OPENING) and lowest_v > min_v - _MAKING_WAY_V
        if warming or (self._mark and way is Way.OPENING):
            # To leave would only have the charger wake the host for the same, hour after hour.
            making_way |= self._gains(now_s, measurement, lowest_v - min_v + BELOW_V, way)
        else:
            self._mark = None
        uncharged = current_a < noise_a + self._host_a and not making_way
        idle = unused and (percent < PARKS_AT_PERCENT or lowest_v < self._low_v)
        empty = uncharged and (percent < _EMPTY_PERCENT or lowest_v < self._empty_v)
        # Past the knee, the host can ruin a cell within minutes.
        spent = uncharged and lowest_v < min_v
        # A charger that is kept out wakes the host every hour, and each wait costs the cells more.
        kept_out = way in (Way.BARRED, Way.HELD) and not heating
        notice_s = _SPENT_S[0]
        if kept_out and way is Way.BARRED:
            spent, spent_s = spent or (empty and unused), _SPENT_S[0]
        elif kept_out and spent:
            # The wait is for a person, who is best told at its start.
            spent_s, notice_s = notice_s, spent_s
        in_vain = kept_out and idle and not self._used
        idle_s = _SPENT_S[1] if in_vain else self._wait_s(_IDLE_SHARE)
        why = "the pack is low and unused" if self._idle.held(idle, now_s, idle_s) else None
        urgent = self._spent.held(spent, now_s, spent_s)
        if self._empty.held(empty, now_s, self._wait_s(_EMPTY_SHARE)) or urgent:
            why = "the pack is empty, and no charge has come"
        self._warn(now_s, why, notice_s if urgent or in_vain else None)

    def _gains(self, now_s: float, measurement: Measurement, spare_v: float, way: Way) -> bool:
        """Whether the heater closes its gap soon, and twice as fast as a cell nears harm."""
        gap_c = self._warm_c + _CLEAR_C - min(measurement.temperature_c)
        before_c, before_v, then_s = self._mark = self._mark or (gap_c, spare_v, now_s)
        # In a pack that is warm enough, something else than cold keeps the charger out.
        if min(spare_v, before_v) <= 0 or (gap_c <= 0 and way is Way.BARRED):
            return False
        passed = (now_s - then_s) / self._wait_s(_EMPTY_SHARE, _WARMING_S)
        gains = gap_c <= before_c * (1 - max(passed, 2 * (1 - spare_v / before_v)))
        if gains and gap_c < _RENEWED * before_c:
            self._mark = gap_c, spare_v, now_s
        return gains

    def _warn(self, now_s: float, why: str | None, notice_s: float | None) -> None:
        warning_s = notice_s or self._wait_s(_EMPTY_SHARE, _WARNING_S)
        self.warning, self.due = why, self._warned.held(why is not None, now_s, warning_s)

    def _wait_s(self, share: float, longest_s: float = _LONGEST_S) -> float:
        return min(3600 * share * self._pack.capacity_ah / self._host_a, longest_s)
