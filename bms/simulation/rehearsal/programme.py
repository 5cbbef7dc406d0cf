"""What a rehearsal puts a pack through. Each trial is a scenario's tables."""

from collections.abc import Iterator
from itertools import takewhile
from typing import Any, NamedTuple

from bms.settings.inrush import likely_load_f
from bms.settings.pack import Pack
from bms.simulation.lives import DAY_S, HOUR_S, Owner, Step, mending, reboot, rest, weather

# The air, and the share of the capacity that a day brings and takes.
_SEASONS = {
    "Spring": (12, 0.7, 0.5),
    "Summer": (30, 1.1, 0.4),
    "Autumn": (8, 0.4, 0.45),
    "Winter": (-4, 0.15, 0.3),
}
_OBEYS = {"follow_limits": True, "lag_s": 3}
_PAST_LIMIT_C = 12


class Trial(NamedTuple):
    name: str
    tables: dict[str, Any]

    @property
    def failure(self) -> str | None:
        return next((step["fault"] for step in self.tables["step"] if step["do"] == "inject"), None)

    @property
    def repaired_s(self) -> float:
        steps = takewhile(lambda step: step["do"] != "repair", self.tables["step"])
        return float(sum(step.get("duration_s", 0) for step in steps))


class _Plot(NamedTuple):
    name: str
    soc_percent: float
    steps: list[Step]
    cells: tuple[dict[str, int], ...] = ()


def programme(pack: Pack, days: int, seed: int) -> list[Trial]:
    owner = Owner(pack)
    plots = [*_seasons(owner, days), *_sound(owner, days), *_misuse(owner), *_failures(owner)]
    if pack.links.inverters and owner.suits_an_inverter:
        plots += _inverters(owner, days)
    return [_trial(pack, plot, seed) for plot in plots]


def assumptions(pack: Pack) -> Iterator[str]:
    """What the pack file leaves out, and is therefore taken at its usual, unkind value."""
    if pack.likely_host_w != pack.host_draw_w:
        yield f"The host draws {pack.likely_host_w:g} W, as a Pi Zero 2 W. Set [pack] host_draw_w."
    if pack.load_capacitance_f is None and (farads := likely_load_f(pack)):
        yield f"The load has a capacitor of {1000 * farads:.2g} mF. Set [pack] load_capacitance_f."
    if pack.gpio.heater is not None:
        fed = " The pack feeds it. Set [thermal] heater_supply." * (not pack.thermal.heater_supply)
        yield f"The heater can keep the cells 30 K above the air.{fed}"
    yield "The pack is also stored in a frost."


def _trial(pack: Pack, plot: _Plot, seed: int) -> Trial:
    plant = {
        "soc_percent": plot.soc_percent,
        "soc_spread_percent": 0.5,
        "capacity_spread_percent": 1.5,
        "resistance_spread_percent": 3,
        "self_discharge_spread_percent": 15,
        "ambient_c": 23,
        "gradient_c": 2,
        "sense_wire_ohm": min(0.1, Owner(pack).thinnest_wire_ohm()),
        "load_capacitance_f": likely_load_f(pack),
        "host_draw_w": pack.likely_host_w,
        "heater_on_pack": pack.thermal.heater_supply != "external",
    }
    sensors = {
        "cell_error_v": 0.01,
        "voltage_offset_v": -0.01,
        "voltage_noise_v": 0.0003,
        "current_gain": 1.01,
        "current_offset_a": pack.soc.current_offset_a / 3,
        "thermistor_error_c": 1.5,
        "chip_tolerances": True,
    }
    tables = {"seed": seed, "longest_cycle_s": HOUR_S, "referee": True, "cell": list(plot.cells)}
    steps = [rest(10), *plot.steps]
    return Trial(plot.name, tables | {"plant": plant, "sensors": sensors, "step": steps})


def _seasons(owner: Owner, days: int) -> Iterator[_Plot]:
    pack = owner.pack
    for name, (celsius, brought, taken) in _SEASONS.items():
        in_a = min(brought * pack.capacity_ah / 7, pack.charge.current_a / 1.1)
        out_a = min(taken * pack.capacity_ah / 17, pack.rated_current_a)
        day = [
            weather(celsius + 5),
            {"do": "charge", "current_a": in_a, "duration_s": 7 * HOUR_S, "wobble_percent": 10}
            | _OBEYS,
            weather(celsius - 5),
            {"do": "discharge", "current_a": out_a, "duration_s": 17 * HOUR_S} | _OBEYS,
        ]
        steps = [{"do": "repeat", "times": days, "step": day}, *owner.homecoming()]
        yield _Plot(f"{name}, {days} day{'s' * (days > 1)}", 50, steps)


def _inverters(owner: Owner, days: int) -> Iterator[_Plot]:
    week_s, home = min(days, 7) * DAY_S, owner.homecoming()
    exports = {"discharges_above_voltage": True, "stands_by_on_alarm": True, "lag_s": 5}
    ahead = ({"number": owner.pack.cells // 2 + 1, "soc_percent": 73},)
    summer = owner.inverter("summer", week_s, 0.01, stops_at_full=True, **exports)
    yield _Plot("An inverter that stops at 100 %", 70, [summer, *home], ahead)
    spring = owner.inverter("spring", week_s, -0.01, air_c=20, ignores_current_limit=True)
    yield _Plot("An inverter that ignores the current limits", 70, [spring, *home], ahead)
    air_c = max(owner.window.charge_c[0] - _PAST_LIMIT_C, -45)
    frost = owner.inverter("winter", 6 * HOUR_S, 0.01, air_c=air_c, **exports)
    yield _Plot("An inverter that exports, in a frost", 80, [frost, *home])


def _sound(owner: Owner, days: int) -> Iterator[_Plot]:
    window, high, home = owner.window, {"voltage_v": owner.too_high_v()}, owner.homecoming()
    gentle = [owner.charge(1, 1.5, **_OBEYS), rest(HOUR_S), owner.discharge(1, 1.5, **_OBEYS)]
    rough = [owner.charge(1, 1.1, **high), rest(HOUR_S), owner.discharge(1, 1.2), rest(HOUR_S)]
    yield _Plot("Full and empty, keeping to the limits", 30, [*gentle, *home])
    yield _Plot("Full and empty, ignoring the limits", 30, [*rough, *home])
    trickle = 0.008 * owner.pack.capacity_ah
    drip = [
        {"do": "charge", "current_a": trickle, "duration_s": DAY_S} | high,
        owner.discharge(1, 0.85),
        {"do": "discharge", "current_a": trickle, "duration_s": 2 * DAY_S},
    ]
    yield _Plot("A trickle, and a standing load", 90, [*drip, *home])
    for name, end, sign in (("Frost", 0, -1), ("Heat", 1, 1)):
        steps = [
            weather(window.charge_c[end] + sign * _PAST_LIMIT_C),
            owner.charge(0.5, 0.25),
            rest(HOUR_S),
            owner.charge(0.5, 0.25),
            weather(window.discharge_c[end] + sign * _PAST_LIMIT_C),
            rest(HOUR_S),
            owner.discharge(0.5, 0.3),
        ]
        yield _Plot(name, 40, [*steps, *home])
    cold = [owner.discharge(0.5, 0.3), weather(window.charge_c[0] - 8), rest(HOUR_S)]
    waiting = owner.charge(0.5, 1) | {"duration_s": 3 * HOUR_S}
    yield _Plot("Empty in the cold", 15, [*cold, waiting, *home])
    yield _Plot(f"Storage, {4 * days} days", 60, [rest(4 * days * DAY_S), *home])
    shed = [weather(window.charge_c[0] - _PAST_LIMIT_C), rest(days * DAY_S), waiting]
    yield _Plot(f"Storage in the cold, {days} day{'s' * (days > 1)}", 60, [*shed, *home])
    kept_out = [shed[0], waiting | {"duration_s": min(days, 7) * DAY_S}]
    yield _Plot("A low pack in a frost, with its charger on", 18, [*kept_out, *home])
    restarts = [owner.charge(1, 0.2), reboot(True), owner.discharge(1, 0.9), reboot(False)]
    yield _Plot("A crash, and a restart when empty", 50, [*restarts, *home])
    middle = owner.pack.cells // 2 + 1
    weak = {"number": middle, "capacity_percent": 80, "resistance_percent": 120}
    yield _Plot("A weak cell", 50, [*rough, *home], (weak,))
    ahead = {"number": middle, "soc_percent": 85}
    slow = owner.charge(0.15, 0.4, **high)
    yield _Plot("A cell that is far ahead", 60, [slow, owner.discharge(1, 1), *home], (ahead,))


def _misuse(owner: Owner) -> Iterator[_Plot]:
    window, after = owner.window, [*mending(), *owner.homecoming()]
    pulses = {"pulse_s": 0.75, "gap_s": 0.25, "duration_s": 180}
    charger = {"do": "charge", "voltage_v": owner.too_high_v(), "duration_s": 300}
    load = {"do": "discharge", "duration_s": 300}
    for name, soc_percent, step, safe_a in (
        ("charger", 20, charger, window.charge_a),
        ("load", 95, load, window.discharge_a),
    ):
        steady = step | {"current_a": min(1.5 * safe_a, 100_000)}
        yield _Plot(f"Too strong a {name}", soc_percent, [steady, *after])
        pulsed = step | pulses | {"current_a": min(1.8 * safe_a, 100_000)}
        yield _Plot(f"Too strong a {name}, in pulses", soc_percent, [pulsed, *after])


def _failures(owner: Owner) -> Iterator[_Plot]:
    pack, high = owner.pack, {"voltage_v": owner.too_high_v()}
    trickle = {"do": "charge", "current_a": pack.capacity_ah / 70, "duration_s": DAY_S / 2} | high
    frost = weather(owner.window.charge_c[0] - _PAST_LIMIT_C)
    ordeals = {
        "while charging": (80, [owner.charge(0.5, 0.02)], [owner.charge(0.5, 0.3, **high)]),
        "while discharging": (25, [owner.discharge(0.5, 0.02)], [owner.discharge(0.5, 0.3)]),
        "on a trickle": (92, [trickle | {"duration_s": 600}], [trickle]),
        "before a frost": (30, [owner.charge(0.3, 0.01)], [frost, owner.charge(0.3, 0.4)]),
        "at rest": (30, [], [rest(7 * DAY_S)]),
    }
    usual = ["while charging"]
    special = {
        "frozen_readings": [*usual, "while discharging", "on a trickle", "before a frost"],
        "charge_switch_shorted": [*usual, "on a trickle"],
        "discharge_switch_shorted": ["while discharging"],
        "short_circuit": ["while discharging"],
        "dead_bus": [*usual, "before a frost"],
        "open_thermistor": ["before a frost"],
        "bleed_stuck": ["at rest"],
    }
    for failure in owner.failures():
        inject = {"do": "inject", "fault": failure, "cell": pack.cells // 2 + 1}
        for when in special.get(failure, usual):
            soc_percent, before, after = ordeals[when]
            name = f"{failure.replace('_', ' ').capitalize()}, {when}"
            yield _Plot(
                name, soc_percent, [*before, inject, *after, *mending(), *owner.homecoming()]
            )
