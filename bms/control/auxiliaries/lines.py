"""The lines that carry no pack current: heater, fan, indicators and the spares."""

from bms.control.auxiliaries import indicators
from bms.control.auxiliaries.thermal import Climate, Unanswered
from bms.control.lifecycle import State
from bms.fault_names import Name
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
        self._climate = Climate(pack, saved)
        self._cold = [*_COLD, *(rule.name for rule in pack.rules if rule.blocks_in_the_cold)]
        self._heater_on_pack = pack.thermal.heater_supply != "external"
        self._spares = [(rule.name, Output(rule.output)) for rule in pack.rules if rule.output]

    @property
    def unanswered(self) -> Unanswered | None:
        return self._climate.unanswered

    def stop(self) -> None:
        self.lines = frozenset()

    def decide(
        self, now_s: float, readings: Readings, protection: Protection, state: State, off: bool
    ) -> None:
        """`off` says that a person or a link holds both directions off."""
        if not self._fitted or state is State.SHUTDOWN:
            return
        climate, tested = self._climate, state not in _UNTESTED
        if s.COLDEST in readings:
            coldest_c, hottest_c = readings[s.COLDEST].value, readings[s.HOTTEST].value
            cold = not protection.active.isdisjoint(self._cold)
            climate.update(now_s, coldest_c, hottest_c, cold, Output.HEATER in self.lines)
        # Heater and fan may well run off the pack, so an empty one feeds neither.
        fed = protection.active.isdisjoint(_EMPTY)
        sound = tested and not protection.stops_everything and not off
        wanted = {
            Output.HEATER: climate.heater and sound and (fed or not self._heater_on_pack),
            Output.FAN: climate.fan and fed,
            Output.LED: indicators.led(now_s, state, protection.faults),
            Output.BUZZER: indicators.buzzer(now_s, protection.faults),
        }
        wanted |= {line: True for name, line in self._spares if name in protection.active}
        self.lines = frozenset(name for name, on in wanted.items() if on) & self._fitted
