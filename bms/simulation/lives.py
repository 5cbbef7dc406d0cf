"""What owners do with a pack, as a scenario's steps that suit its size."""

from typing import Any, get_args

from bms.settings.link_checks import CAN_MOST_V
from bms.settings.pack import Pack
from bms.settings.steps import Failure
from bms.settings.window import Window

Step = dict[str, Any]
HOUR_S, DAY_S = 3600.0, 86_400.0
_NEEDS_LINE = {
    "contactor_welded": "contactor",
    "contactor_stuck_open": "contactor",
    "interlock_open": "interlock",
    "insulation_fault": "insulation",
}


def weather(celsius: float) -> Step:
    return {"do": "ambient", "temperature_c": celsius}


def rest(seconds: float) -> Step:
    return {"do": "rest", "duration_s": seconds}


def reboot(crash: bool) -> Step:
    return {"do": "reboot", "crash": crash}


def mending() -> list[Step]:
    """A person repairs what broke, and clears the locks."""
    return [{"do": "repair"}, rest(60), {"do": "command", "command": "clear"}, rest(300)]


class Owner:
    """A `share` is of the pack's rating in that direction. `fills` is a time, as how often that
    current could fill or empty the pack in it.
    """

    def __init__(self, pack: Pack) -> None:
        self.pack = pack
        self.window = Window.of(pack.cell, pack)

    def charge(self, share: float, fills: float, **more: Any) -> Step:
        return self._step("charge", share * self.pack.charge.current_a, fills) | more

    def discharge(self, share: float, fills: float, **more: Any) -> Step:
        return self._step("discharge", share * self.pack.rated_current_a, fills) | more

    def too_high_v(self, above_v: float = 0.4) -> float:
        """For a charger that is set for more cells, or a solar panel with no regulator."""
        return round(self.pack.series * (self.pack.cell.limits.cell_max_v + above_v), 3)

    def thinnest_wire_ohm(self) -> float:
        """A board's sense wires suit its bleed current: they drop 50 mV at most."""
        return round(0.05 * self.pack.balancing.bleed_ohm / self.pack.cell.full_v, 4)

    @property
    def suits_an_inverter(self) -> bool:
        """Whether the frames can carry its voltage, and its currents in their steps of 0.1 A."""
        pack = self.pack
        least_a = min(pack.charge.current_a, pack.rated_current_a, pack.capacity_ah)
        return least_a >= 2 and pack.series * pack.limits.cell_max_v <= CAN_MOST_V

    def inverter(self, season: str, seconds: float, high_v: float = 0.0, **habits: Any) -> Step:
        """It reads each cell too high by `high_v`."""
        error_v = min(max(round(high_v * self.pack.series, 3), -5), 5)
        step = {"do": "inverter", "season": season, "duration_s": seconds}
        return step | {"voltage_error_v": error_v} | habits

    def homecoming(self) -> list[Step]:
        """A mild room, the right charger and a modest load, each for as long as one would wait."""
        long = {"duration_s": 1.5 * HOUR_S, "follow_limits": True}
        gentle_a = self.pack.capacity_ah / 4
        return [
            weather(23),
            rest(HOUR_S),
            {"do": "charge", "current_a": min(gentle_a, self.pack.charge.current_a)} | long,
            {"do": "discharge", "current_a": min(gentle_a, self.pack.rated_current_a)} | long,
        ]

    def failures(self) -> list[str]:
        """Each that this pack has the parts for."""
        pins = self.pack.gpio.pins
        return [
            name
            for name in get_args(Failure)
            if (name not in _NEEDS_LINE or _NEEDS_LINE[name] in pins)
            and (name != "lines_broken" or pins)
            # Those are boards to put right before they are used.
            and name not in ("second_master", "swapped_sense_wires", "shifted_sense_wires")
        ]

    def _step(self, kind: str, current_a: float, fills: float) -> Step:
        seconds = max(round(fills * self.pack.capacity_ah / current_a * HOUR_S), 1)
        return {"do": kind, "current_a": float(f"{current_a:.4g}"), "duration_s": seconds}
