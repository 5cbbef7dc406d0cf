"""How much current a charger or a load should take. Limits are requests; switches still open."""

import math
from typing import NamedTuple

from bms.control.charging.headroom import Headroom, headroom_of
from bms.control.charging.voltage import ceiling_v
from bms.estimation.power import Ability, Case, Estimate, PowerForecast
from bms.fault_names import Name
from bms.settings.pack import Pack
from bms.settings.window import DIODE_SHARE
from bms.timer import Timer
from hal.front_end import Measurement, Protections

PEAK_S = 10.0
# "Continuous" looks this far ahead, and is worked out again every second.
_CONTINUOUS_S = 120.0
_TRIP_SHARE, _UNDER_LOWEST_TRIP = 0.9, 0.98
_FLOOR_MARGIN_V = 0.015
_CEILING_MARGIN_V = 0.03
_TAPER_C = 10.0
_TAPER_SOC = 0.05
# The SOC may be wrong, so it never takes a limit below this share.
_LEAST_BY_SOC = 0.2
# The share of its highest value by which a limit may rise each second.
_RISE_PER_S = {PEAK_S: 0.1, _CONTINUOUS_S: 0.02}
# A CCL that a cell's voltage sets rises this slowly, so that a new estimate cannot make it hunt.
_TAPERED_RISE_PER_S = 0.002
_STALE_S = 3.0
# A bypass that has not closed the FET by then is kept from it by a trip of the chip. The limit
# then stays this far under the mean that counts as an over-current.
_BYPASS_S, _UNDER_DIODE_TRIP = 4.0, 0.8
# Without a forecast, each limit is this, and falls to nothing as a cell nears its voltage.
_PLAIN_C_RATE, _PLAIN_TAPER_V = 0.2, {True: 0.2, False: 0.5}
# A cell that has fallen past empty gets this until it is this far above.
_RECOVERY_C_RATE, _RECOVERED_V = 0.1, 0.1
# For 10 s, a cell takes this many times its [charge_limit].
_PEAK_DERATING = 1.25
# The reasons of a limit that changes from second to second.
_MOVING = {"rising", "recovering", "body_diode"}


class Limit(NamedTuple):
    current_a: float
    power_w: float
    reason: str
    # The cell that sets it, counted from 1.
    cell: int | None = None


class Cap(NamedTuple):
    current_a: float
    reason: str


NO_CAP = Cap(math.inf, "")


class Limiter:
    def __init__(self, pack: Pack) -> None:
        self._limits = [Limit(0.0, 0.0, "no_measurement")] * 4
        self._updated_s = -math.inf
        self._stale_s = _STALE_S
        self._recovering = self._bypass_failed = False
        self._diode_loaded = Timer()
        self._recovery_a = self._derated_a = 0.0
        self._programmed = pack.limits.protections
        self.reload(pack)

    def reload(self, pack: Pack) -> None:
        """The limits go on from where they are, since a load would stop at a dip."""
        self._pack, limits = pack, pack.limits
        self._ceiling_v = ceiling_v(pack, pack.absorption_v)
        self._windows_c = {
            True: (limits.charge_min_c, limits.charge_max_c),
            False: (limits.discharge_min_c, limits.discharge_max_c),
        }
        self._empty_v = max(pack.cell.empty_v, limits.cell_min_v)
        # A bypass spares the diode, and with two contactors no current has to pass one.
        spared = pack.spares_diodes or pack.gpio.charge_contactor is not None
        self._diode_a = math.inf if spared else DIODE_SHARE * pack.rated_current_a
        self.programmed(self._programmed)

    def programmed(self, protections: Protections) -> None:
        """The front end's own trip may lie below the one that was asked for."""
        pack, limits, self._programmed = self._pack, self._pack.limits, protections
        in_a, out_a = _TRIP_SHARE * limits.charge_max_a, _TRIP_SHARE * protections.discharge_max_a
        out_a = min(out_a, _TRIP_SHARE * protections.short_circuit_a)
        # The host's own draw adds to the load's, where it passes the shunt.
        host_a = pack.host_through_shunt * pack.host_draw_w / (pack.series * pack.cutoff_v)
        out_a = max(min(out_a, _UNDER_LOWEST_TRIP * protections.lowest_trip_a - host_a), 1e-3)
        in_a = min(in_a, _UNDER_LOWEST_TRIP * protections.lowest_charge_trip_a)
        floor_v = (
            max(protections.cell_min_v, (limits.pack_min_v or 0) / pack.series) + _FLOOR_MARGIN_V
        )
        top_v = min(protections.cell_max_v, (limits.pack_max_v or math.inf) / pack.series)
        cases = [
            Case(min(pack.charge.current_a, in_a), _CONTINUOUS_S, min(self._ceiling_v, top_v)),
            Case(in_a, PEAK_S, max(top_v - _CEILING_MARGIN_V, min(self._ceiling_v, top_v))),
            Case(-min(pack.rated_current_a, out_a), _CONTINUOUS_S, floor_v + pack.reserve_v),
            Case(-out_a, PEAK_S, floor_v),
        ]
        self._cases, self._top_v = cases, cases[0].limit_v
        # They are built when first needed: this runs in the safety task, which they must not fail.
        self._forecasts: list[PowerForecast] = []
        self._headroom: Headroom | None = None

    @property
    def standing(self) -> bool:
        """Whether the limits are still those of the last update."""
        return self._headroom is not None

    def renew(self, now_s: float, measurement: Measurement) -> bool:
        """Lets the limits stand for another second, if nothing has moved that could lower them."""
        if self._headroom and self._headroom.covers(now_s, measurement):
            self._updated_s = now_s
            return True
        self.review()
        return False

    def review(self) -> None:
        """They are not to be renewed before they have been worked out again."""
        self._headroom = None

    def charge_to(self, top_v: float) -> None:
        """The ceiling of each cell in a steady charge, from now on."""
        self._cases[0] = Case(*self._cases[0][:2], min(top_v, self._top_v))

    def update(
        self,
        now_s: float,
        measurement: Measurement,
        estimate: Estimate,
        caps: tuple[Cap, Cap] = (NO_CAP, NO_CAP),
    ) -> None:
        """`caps` are further limits on the continuous charge and discharge."""
        abilities = self._abilities(measurement, estimate)
        dt_s, self._updated_s = min(now_s - self._updated_s, 1e9), now_s
        first = dt_s == 1e9
        self._stale_s = _STALE_S if first else max(_STALE_S, 1.5 * min(dt_s, 10))
        known_c = [value for value in measurement.temperature_c if math.isfinite(value)]
        extremes_c = min(known_c, default=math.inf), max(known_c, default=-math.inf)
        self._derated_a = self._pack.derating.between(*extremes_c) if known_c else 0.0
        lowest_v = measurement.cell_v.item(measurement.cell_v.argmin())
        self._recovering = lowest_v < self._empty_v + _RECOVERED_V * self._recovering
        host_a = self._pack.host_draw_w / max(measurement.pack_v, 1.0)
        self._recovery_a = _RECOVERY_C_RATE * self._pack.capacity_ah + host_a
        soc = estimate.soc.value
        one_open = measurement.switches.charge != measurement.switches.discharge
        diode_a = self._through_diode_a(now_s, one_open, measurement.current_a)
        for index, (case, ability) in enumerate(zip(self._cases, abilities, strict=True)):
            current_a, reason = self._lowest(case, ability, extremes_c, soc, diode_a)
            if case.seconds > PEAK_S and (cap := caps[case.most_a < 0]).current_a <= current_a:
                current_a, reason = cap
            last = self._limits[index]
            tapers = index == 0 and reason == last.reason == "cell_voltage"
            rise = _TAPERED_RISE_PER_S if tapers else _RISE_PER_S[case.seconds]
            highest_a = last.current_a + rise * abs(case.most_a) * (1 if first else dt_s)
            if current_a > highest_a:
                current_a, reason = highest_a, reason if tapers else "rising"
            cell = (
                ability.cell + 1 if ability.cell is not None and reason == "cell_voltage" else None
            )
            self._limits[index] = Limit(current_a, current_a * ability.pack_v, reason, cell)
        middling = abs(soc - 0.5) < 0.49 - _TAPER_SOC
        if middling and all(
            limit.current_a and limit.reason not in _MOVING for limit in self._limits
        ):
            self._headroom = headroom_of(now_s, measurement, self._cases, abilities)

    def current(
        self,
        now_s: float,
        charge_reasons: tuple[str, ...],
        discharge_reasons: tuple[str, ...],
        why_stale: str,
    ) -> list[Limit]:
        """Charge and then discharge, each continuous and for 10 s.

        A direction that is off has no current at once, and starts again from none.
        """
        stale = (why_stale,) if now_s - self._updated_s > self._stale_s else ()
        if reasons := charge_reasons + stale:
            self._limits[:2], self._headroom = [Limit(0.0, 0.0, reasons[0])] * 2, None
        if reasons := discharge_reasons + stale:
            self._limits[2:], self._headroom = [Limit(0.0, 0.0, reasons[0])] * 2, None
        return self._limits

    def _through_diode_a(self, now_s: float, one_open: bool, current_a: float) -> float:
        most_a = _UNDER_DIODE_TRIP * DIODE_SHARE * self._pack.rated_current_a
        loaded = self._pack.host_bypasses and one_open and abs(current_a) > most_a
        failed = self._diode_loaded.held(loaded, now_s, _BYPASS_S)
        self._bypass_failed = one_open and (failed or self._bypass_failed)
        if self._bypass_failed:
            return most_a
        return self._diode_a if one_open else math.inf

    def _abilities(self, measurement: Measurement, estimate: Estimate) -> list[Ability]:
        if not (state := estimate.modelled):
            return [self._without_forecast(case, measurement) for case in self._cases]
        halves = self._cases[:2], self._cases[2:]
        if not self._forecasts or self._forecasts[0].model is not state.model:
            self._forecasts = [PowerForecast(state.model, self._pack, half) for half in halves]
        charge, discharge = self._forecasts
        charge.cases = halves[0]
        return charge.forecast(measurement, state) + discharge.forecast(measurement, state)

    def _without_forecast(self, case: Case, measurement: Measurement) -> Ability:
        cell_v, charging = measurement.cell_v, case.most_a > 0
        room_v = case.limit_v - cell_v.max() if charging else cell_v.min() - case.limit_v
        share = min(max(float(room_v) / _PLAIN_TAPER_V[charging], 0.0), 1.0)
        most_a = min(abs(case.most_a), _PLAIN_C_RATE * self._pack.capacity_ah)
        return Ability(share**2 * most_a, measurement.pack_v, None)

    def _lowest(
        self,
        case: Case,
        ability: Ability,
        extremes_c: tuple[float, float],
        soc: float,
        diode_a: float,
    ) -> tuple[float, str]:
        charging, most_a, continuous = case.most_a > 0, abs(case.most_a), case.seconds > PEAK_S
        low_c, high_c = self._windows_c[charging]
        left = (1 - soc if charging else soc) if continuous else 1.0
        lowest_a, reason = most_a, "rated_current" if continuous else "overcurrent_limit"
        recovering = charging and self._recovering
        derated_a = self._derated_a * (1 if continuous else _PEAK_DERATING) if charging else most_a
        for current_a, cause in (
            (derated_a, "charge_limit"),
            (self._recovery_a if recovering else most_a, "recovering"),
            (diode_a if continuous else most_a, "body_diode"),
            (ability.current_a, "cell_voltage" if ability.cell is not None else Name.TASK_ERROR),
            (most_a * (extremes_c[0] - low_c) / _TAPER_C, "cold"),
            (most_a * (high_c - extremes_c[1]) / _TAPER_C, "hot"),
            (most_a * max(left / _TAPER_SOC, _LEAST_BY_SOC), "soc"),
        ):
            if current_a < lowest_a:
                lowest_a, reason = current_a, cause
        return max(lowest_a, 0.0), reason
