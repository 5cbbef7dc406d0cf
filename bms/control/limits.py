"""How much current a charger or a load should take. Limits are requests; switches still open."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from bms.estimation.estimator import Estimator
from bms.estimation.power import Ability, Case, PowerForecast
from bms.estimation.soc import Soc
from bms.settings.pack import Pack
from hal.front_end import Floats, Measurement, Protections

PEAK_S = 10.0
# "Continuous" looks this far ahead, and is worked out again every second.
_CONTINUOUS_S = 120.0
_TRIP_SHARE = 0.9
_FLOOR_MARGIN_V = 0.015
# A steady load stops this much earlier, since a weak cell's last fall comes unannounced.
_RESERVE_V = 0.1
_CEILING_MARGIN_V = 0.03
# A little over the charger's voltage, so that a charge can end.
_OVER_CHARGE_V = 0.01
_TAPER_C = 10.0
_TAPER_SOC = 0.05
# The SOC may be wrong, so it never takes a limit below this share.
_LEAST_BY_SOC = 0.2
# The share of its highest value by which a limit may rise each second.
_RISE_PER_S = {PEAK_S: 0.1, _CONTINUOUS_S: 0.02}
_STALE_S = 3.0


class Limit(NamedTuple):
    current_a: float
    power_w: float
    reason: str
    # The cell that sets it, counted from 1.
    cell: int | None = None


@dataclass(frozen=True, slots=True)
class PowerLimits:
    charge: Limit
    charge_10s: Limit
    discharge: Limit
    discharge_10s: Limit
    # Never zero: "stop" is a zero current.
    charge_v: float
    charge_v_reason: str


class Limiter:
    def __init__(self, pack: Pack, estimator: Estimator) -> None:
        self._pack = pack
        self._estimator = estimator
        limits = pack.limits
        self._ceiling_v = min(pack.charge.cell_v + _OVER_CHARGE_V, limits.cell_max_v - 0.02)
        self._limits = [Limit(0.0, 0.0, "no_measurement")] * 4
        self._charge_v = (pack.series * pack.charge.cell_v, "charge_voltage")
        self._updated_s = -math.inf
        self._stale_s = _STALE_S
        self.programmed(limits.protections)

    def programmed(self, protections: Protections) -> None:
        """The front end's own trip may lie below the one that was asked for."""
        pack, limits = self._pack, self._pack.limits
        in_a, out_a = _TRIP_SHARE * limits.charge_max_a, _TRIP_SHARE * protections.discharge_max_a
        out_a = min(out_a, _TRIP_SHARE * protections.short_circuit_a)
        floor_v = (
            max(protections.cell_min_v, (limits.pack_min_v or 0) / pack.series) + _FLOOR_MARGIN_V
        )
        top_v = min(protections.cell_max_v, (limits.pack_max_v or math.inf) / pack.series)
        cases = [
            Case(min(pack.charge.current_a, in_a), _CONTINUOUS_S, min(self._ceiling_v, top_v)),
            Case(in_a, PEAK_S, max(top_v - _CEILING_MARGIN_V, min(self._ceiling_v, top_v))),
            Case(-min(pack.rated_current_a, out_a), _CONTINUOUS_S, floor_v + _RESERVE_V),
            Case(-out_a, PEAK_S, floor_v),
        ]
        self._forecast = PowerForecast(self._estimator.model, pack, cases)

    def update(self, now_s: float, measurement: Measurement, cell_soc: Floats, soc: Soc) -> None:
        estimator = self._estimator
        dt_s, self._updated_s = min(now_s - self._updated_s, 1e9), now_s
        abilities = self._forecast.forecast(
            measurement, cell_soc, estimator.history, estimator.health
        )
        first = dt_s == 1e9
        self._stale_s = _STALE_S if first else max(_STALE_S, 1.5 * min(dt_s, 10))
        for index, (case, ability) in enumerate(zip(self._forecast.cases, abilities, strict=True)):
            limit = self._lowest(case, ability, measurement.temperature_c, soc.value)
            most_a = self._limits[index].current_a + _RISE_PER_S[case.seconds] * abs(
                case.most_a
            ) * (1 if first else dt_s)
            if limit.current_a > most_a:
                limit = Limit(most_a, most_a * ability.pack_v, "rising")
            self._limits[index] = limit
        if not measurement.balancing:
            room_v = self._ceiling_v - max(measurement.cell_v.tolist())
            by_cell_v = measurement.pack_v + self._pack.series * room_v
            plain_v = self._pack.series * self._pack.charge.cell_v
            self._charge_v = min((plain_v, "charge_voltage"), (by_cell_v, "cell_voltage"))

    def current(
        self, now_s: float, charge_reasons: tuple[str, ...], discharge_reasons: tuple[str, ...]
    ) -> PowerLimits:
        """A direction that is off has no current at once, and starts again from none."""
        stale = ("no_measurement",) if now_s - self._updated_s > self._stale_s else ()
        for first, reasons in ((0, charge_reasons + stale), (2, discharge_reasons + stale)):
            if reasons:
                self._limits[first : first + 2] = [Limit(0.0, 0.0, reasons[0])] * 2
        charge, charge_10s, discharge, discharge_10s = self._limits
        return PowerLimits(charge, charge_10s, discharge, discharge_10s, *self._charge_v)

    def _lowest(
        self, case: Case, ability: Ability, temperature_c: tuple[float, ...], soc: float
    ) -> Limit:
        limits, charging, most_a = self._pack.limits, case.most_a > 0, abs(case.most_a)
        continuous = case.seconds > PEAK_S
        options = [(most_a, "rated_current" if continuous else "overcurrent_limit")]
        if ability.cell is not None:
            options.append((ability.current_a, "cell_voltage"))
        if known_c := [value for value in temperature_c if math.isfinite(value)]:
            low_c = limits.charge_min_c if charging else limits.discharge_min_c
            high_c = limits.charge_max_c if charging else limits.discharge_max_c
            options.append((most_a * (min(known_c) - low_c) / _TAPER_C, "cold"))
            options.append((most_a * (high_c - max(known_c)) / _TAPER_C, "hot"))
        if continuous:
            left = 1 - soc if charging else soc
            options.append((most_a * max(left / _TAPER_SOC, _LEAST_BY_SOC), "soc"))
        current_a, reason = min(options, key=lambda option: option[0])
        cell = ability.cell + 1 if reason == "cell_voltage" and ability.cell is not None else None
        return Limit(max(current_a, 0.0), max(current_a, 0.0) * ability.pack_v, reason, cell)
