"""All that a charger and a load are asked for: the limits, the stage and the owner's wishes."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from bms.control.charging.limits import NO_CAP, Cap, Limit, Limiter
from bms.control.charging.stages import Progress, Stage, Stages
from bms.control.charging.voltage import ChargeVoltage, ceiling_v
from bms.estimation.power import Estimate
from bms.settings.pack import Pack
from hal.front_end import Measurement, Protections


class Wish(NamedTuple):
    """A link's own limits. Each counts only where it is lower than the pack's."""

    charge_a: float | None = None
    discharge_a: float | None = None
    ceiling_percent: float | None = None

    @property
    def text(self) -> str:
        units = "A of charge", "A of discharge", "% of SOC"
        given = [f"{n:g} {unit}" for n, unit in zip(self, units, strict=True) if n is not None]
        return f"at most {', '.join(given)}" if given else "no limit of its own"


class PowerLimits(NamedTuple):
    charge: Limit
    charge_10s: Limit
    discharge: Limit
    discharge_10s: Limit
    # Never zero: "stop" is a zero current.
    charge_v: float
    charge_v_reason: str
    # Whatever the stage: what protects the highest cell, and what leaves the pack as it is.
    protective_v: float
    idle_v: float


class Charging(NamedTuple):
    stage: Stage
    reason: str
    # The stage's own voltage, for the whole pack.
    voltage_v: float
    ceiling_percent: float
    # Whether it is nearly empty, and why a full charge is due. Either may go unasked for now.
    low: bool
    due: str | None


class Requests:
    def __init__(self, pack: Pack, progress: Progress, wishes: Mapping[str, Wish]) -> None:
        self._pack = pack
        self._limiter = Limiter(pack)
        self._stages = Stages(pack, progress)
        self._voltage = ChargeVoltage(pack)
        self._updated_s = math.inf
        self._sent: PowerLimits | None = None
        self._set_wishes(wishes)
        self._show()

    @property
    def progress(self) -> Progress:
        return self._stages.progress

    def reload(self, pack: Pack) -> None:
        self._pack, self._stages = pack, Stages(pack, self.progress)
        self._limiter.reload(pack)
        self._voltage.reload(pack)
        self._set_wishes(self.wishes)
        self._show()

    def programmed(self, protections: Protections) -> None:
        self._limiter.programmed(protections)

    def wish(self, source: str, wish: Wish) -> bool:
        """It replaces the same source's. Returns whether a limit has come or gone."""
        before = self.wishes.get(source, Wish())
        self._set_wishes({**self.wishes, source: wish})
        return [n is None for n in before] != [n is None for n in wish]

    def renew(self, now_s: float, measurement: Measurement) -> bool:
        """Returns False if `update` is needed."""
        return self._limiter.renew(now_s, measurement)

    def review(self) -> None:
        """The estimates have changed at a stroke."""
        self._limiter.review()

    def update(self, now_s: float, measurement: Measurement, estimate: Estimate) -> bool:
        """Returns whether a new stage has begun."""
        dt_s, self._updated_s = max(now_s - self._updated_s, 0.0), now_s
        before, self._sent = self.charging.stage, None
        self._stages.update(now_s, dt_s, measurement, estimate, self._ceiling_percent)
        self._show()
        resting = self.charging.stage is Stage.REST
        # On a shared bus, a full pack that took nothing would end its neighbours' absorption.
        follows = self._pack.switches.shared_bus and self.charging.reason != "ceiling"
        rest_cap = Cap(self._pack.charge.tail_current_a * follows, "charge_stage")
        charge_cap = min(rest_cap, self._caps[0]) if resting else self._caps[0]
        floating = self.charging.stage is Stage.FLOAT and not self._pack.switches.shared_bus
        top_v = ceiling_v(self._pack, self._stages.cell_v if floating else self._pack.absorption_v)
        self._limiter.charge_to(top_v)
        self._voltage.update(dt_s, measurement, estimate.rested_v, top_v)
        # Last, so that the limits expire if anything above fails.
        self._limiter.update(now_s, measurement, estimate, (charge_cap, self._caps[1]))
        if self._voltage.protective_v < self.charging.voltage_v:
            self.review()
        return self.charging.stage is not before

    def stand_by(self, measurement: Measurement) -> None:
        """There is no estimate, so the current limits expire."""
        self._voltage.stand_by(measurement)

    def limits(
        self,
        now_s: float,
        charge_reasons: tuple[str, ...],
        discharge_reasons: tuple[str, ...],
        why_stale: str,
    ) -> PowerLimits:
        currents = self._limiter.current(now_s, charge_reasons, discharge_reasons, why_stale)
        if self._sent and self._limiter.standing:
            return self._sent
        voltage, blocked = self._voltage, bool(charge_reasons)
        volts, reason = voltage.sent(self.charging.voltage_v, currents[0].current_a, blocked)
        apart = voltage.protective_v, voltage.idle_v
        self._sent = PowerLimits._make((*currents, volts, reason, *apart))
        return self._sent

    def _set_wishes(self, wishes: Mapping[str, Wish]) -> None:
        self.wishes = {source: wish for source, wish in wishes.items() if wish != Wish()}
        charge, discharge, ceiling = [NO_CAP], [NO_CAP], [self._pack.charge.ceiling_percent]
        for source, wish in wishes.items():
            for caps, current_a in ((charge, wish.charge_a), (discharge, wish.discharge_a)):
                if current_a is not None:
                    caps.append(Cap(current_a, f"set_by_{source}"))
            if wish.ceiling_percent is not None:
                ceiling.append(wish.ceiling_percent)
        self._caps, self._ceiling_percent = (min(charge), min(discharge)), min(ceiling)
        self.review()

    def _show(self) -> None:
        now, volts = self._stages.progress, self._pack.series * self._stages.cell_v
        self.charging = Charging(
            now.stage, now.reason, volts, self._ceiling_percent, now.forcing, now.due
        )
