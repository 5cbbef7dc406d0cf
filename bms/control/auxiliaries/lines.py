"""The lines that carry no pack current: heater, fan, indicators and the spares."""

from bms.control.auxiliaries import indicators
from bms.control.auxiliaries.charge_allowed import ChargeAllowed
from bms.control.auxiliaries.heater_reserve import HeaterReserve
from bms.control.auxiliaries.thermal import Climate, Unanswered
from bms.control.lifecycle import State
from bms.fault_names import BUILT_IN, Name
from bms.safety import Protection
from bms.safety import signals as s
from bms.safety.signals import Readings
from bms.settings.pack import Pack
from hal.lines import Output

_COLD = (Name.CHARGE_UNDERTEMPERATURE, Name.DISCHARGE_UNDERTEMPERATURE)
_EMPTY = (Name.CELL_UNDERVOLTAGE, Name.PACK_UNDERVOLTAGE)
_UNTESTED = (State.BOOT, State.SELF_TEST)


class Auxiliaries:
    def __init__(self, pack: Pack, saved: Unanswered | None = None) -> None:
        self.lines: frozenset[Output] = frozenset()
        self._fitted = frozenset(name for name in Output if name in pack.gpio.pins)
        self.charge_allowed = ChargeAllowed(pack)
        self._may_heat = True
        self._adopt(pack, saved)

    def reload(self, pack: Pack) -> None:
        self.charge_allowed.full_v = pack.charge.cell_v
        self._adopt(pack, self.unanswered)

    def _adopt(self, pack: Pack, saved: Unanswered | None) -> None:
        self._climate = Climate(pack, saved)
        self._cold = [*_COLD, *(rule.name for rule in pack.rules if rule.blocks_in_the_cold)]
        # An owner's rule may have this warning's name, and mean anything by it.
        taken = any(rule.name == Name.CHARGE_ABOVE_LIMIT for rule in pack.rules)
        self._above_limit = BUILT_IN * taken + Name.CHARGE_ABOVE_LIMIT
        on_pack = pack.thermal.heater_supply != "external" and Output.HEATER in self._fitted
        self._reserve = HeaterReserve(pack) if on_pack else None
        self._spares = [(rule.name, Output(rule.output)) for rule in pack.rules if rule.output]

    @property
    def unanswered(self) -> Unanswered | None:
        return self._climate.unanswered

    def stop(self) -> None:
        self.lines = frozenset()

    def decide(
        self,
        now_s: float,
        readings: Readings,
        protection: Protection,
        state: State,
        off: bool,
        may_charge: bool = True,
    ) -> None:
        """`off` says that a person or a link holds both directions off."""
        if not self._fitted or state is State.SHUTDOWN:
            return
        climate, tested = self._climate, state not in _UNTESTED
        heating, hurried = Output.HEATER in self.lines, self._above_limit in protection.active
        if s.COLDEST in readings:
            coldest_c, hottest_c = readings[s.COLDEST].value, readings[s.HOTTEST].value
            cold = not protection.active.isdisjoint(self._cold)
            # No sensor can be expected to answer a look for a charger.
            heats = heating and not (self._reserve and self._reserve.looking)
            shorted = Name.DEAD_CELL in protection.active
            climate.update(now_s, coldest_c, hottest_c, cold, heats, hurried, shorted)
        if self._reserve and s.LOWEST_CELL in readings:
            watched = s.CHARGE_CURRENT, s.LOWEST_CELL, s.SOC
            values = (readings.get(signal, s.CLEAR).value for signal in watched)
            self._may_heat = self._reserve.permits(now_s, heating, *values)
        # Heater and fan may well run off the pack, so an empty one feeds neither.
        fed = protection.active.isdisjoint(_EMPTY)
        sound = tested and not protection.stops_everything and not off
        # A cell that is so low may have shorted, and be far hotter than any sensor shows.
        sound = sound and Name.DEEP_DISCHARGE not in protection.active
        wanted = {
            Output.HEATER: climate.heater
            and sound
            and (not self._reserve or (fed and self._may_heat)),
            Output.FAN: climate.fan and fed,
            Output.LED: indicators.led(now_s, state, protection.faults),
            Output.BUZZER: indicators.buzzer(now_s, protection.faults),
        }
        if Output.CHARGE_ALLOWED in self._fitted:
            allowed = self.charge_allowed.update(now_s, readings, protection, may_charge, hurried)
            wanted[Output.CHARGE_ALLOWED] = allowed
        wanted |= {line: True for name, line in self._spares if name in protection.active}
        self.lines = frozenset(name for name, on in wanted.items() if on) & self._fitted
