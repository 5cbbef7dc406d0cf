"""A random life for a pack, as a scenario's tables. Every other one has a failure, and restarts."""

import random

from bms.simulation.lives import DAY_S, HOUR_S, Owner, mending, reboot, rest, weather
from tests.campaign.packs import spread

# Cells of another make that stand all that the pack file's do.
STAND_INS = {
    "generic-nmc": ("lg-hg2", "lg-mj1"),
    "lg-hg2": ("generic-nmc", "lg-mj1"),
    "generic-lfp": ("a123-26650",),
}
# Those that a BMS has most trouble with are drawn more often.
MORE = ["frozen_readings"] * 5 + ["charge_switch_shorted", "discharge_switch_shorted"] * 2
HABITS = [
    "stops_at_full", "discharges_above_voltage", "ignores_current_limit", "stands_by_on_alarm",
    "on_mains", "grid_on_request",
]  # fmt: skip
MISUSE = ["wrong_charger", "wrong_charger", "overload", "pulsed_charger", "pulsed_load"]


def draw_life(rng, pack, failing):
    owner = Owner(pack)
    steps = [rest(10)]
    for _ in range(rng.randint(0, 2) if failing else rng.randint(1, 4)):
        steps += _episode(rng, owner)
    what = "sound"
    if failing:
        what = rng.choice(owner.failures() + MORE + MISUSE)
        trouble = _misuse(rng, owner, what) if what in MISUSE else _failure(rng, owner, what)
        steps += _with_restarts(random.Random(f"restarts {rng.getstate()}"), trouble) + mending()
    if rng.random() < 0.3:
        steps += owner.homecoming()
    plant = _plant(rng, pack)
    # Its own stream, so that it changes nothing else in a life.
    steps = _with_inverter(random.Random(str(rng.getstate())), owner, steps)
    return {
        "description": what,
        "seed": rng.randrange(2**32),
        "longest_cycle_s": 3600,
        "referee": True,
        "plant": plant,
        "sensors": _sensors(rng, pack),
        "cell": _odd_cells(rng, pack),
        "step": _affordable(steps, plant["ambient_c"], pack),
    }


def at_4_hz(rng, pack, life):
    """The first minutes of each step, in real cycles with noise. Long cycles hide false trips."""
    steps = [
        step | {"duration_s": min(step["duration_s"], round(spread(rng, 20, 120)))}
        if "duration_s" in step
        else step
        for step in life["step"]
    ]
    noise = {"voltage_noise_v": rng.choice([0.0003, 0.001, 0.002]), "temperature_noise_c": 0.05}
    noise["current_noise_a"] = pack.soc.current_offset_a / rng.choice([1.5, 3])
    life = {key: value for key, value in life.items() if key != "longest_cycle_s"}
    return life | {"step": steps, "sensors": life["sensors"] | noise}


def _with_inverter(rng, owner, steps):
    """One life in six has an owner's system: through its failure, or else at its end."""
    if rng.random() > 1 / 6 or not owner.suits_an_inverter:
        return steps
    season = rng.choice(["spring", "summer", "summer", "autumn", "winter"])
    hours = spread(rng, 3, 5 if owner.pack.gpio.heater else 48)
    habits = {name: rng.random() < 0.4 for name in HABITS} | {"lag_s": rng.choice([0, 3, 30])}
    step = owner.inverter(season, round(hours * HOUR_S), rng.uniform(-0.015, 0.015), **habits)
    at = next((n + 2 for n, each in enumerate(steps) if each["do"] == "inject"), len(steps))
    return [*steps[:at], step, *steps[at:]]


def _with_restarts(rng, steps):
    """Reboots and crashes, from a cycle after the trouble has begun until its end."""
    first = next((n for n, step in enumerate(steps) if step["do"] == "inject"), 0)
    for _ in range(rng.choice([0, 1, 1, 2, 3])):
        at = rng.choice([n for n, step in enumerate(steps) if "duration_s" in step and n >= first])
        whole_s = steps[at]["duration_s"]
        if whole_s >= 0.5:
            before_s = round(4 * spread(rng, 0.25, whole_s - 0.25)) / 4
            before, after = (steps[at] | {"duration_s": s} for s in (before_s, whole_s - before_s))
            steps = [*steps[:at], before, reboot(rng.random() < 0.5), after, *steps[at + 1 :]]
    return steps


def _affordable(steps, air_c, pack):
    """A heater that goes on and off keeps the cycles short, so such a step lasts hours at most."""
    for number, step in enumerate(steps):
        air_c = step.get("temperature_c", air_c)
        if pack.gpio.heater and air_c < 15 and step.get("duration_s", 0) > 5 * HOUR_S:
            steps[number] = step | {"duration_s": 5 * HOUR_S}
    return steps


def _air_c(rng):
    return round(rng.choice([rng.uniform(-30, 8), rng.uniform(18, 28), rng.uniform(-5, 58)]), 1)


def _plant(rng, pack):
    pack_ah = pack.series * pack.capacity_ah
    cooling = 0.025 * pack_ah * rng.uniform(0.6, 1.5)
    plant = {
        "soc_percent": rng.choice([2, 50, 98, round(rng.uniform(1, 100), 1)]),
        "ambient_c": rng.choice([23, _air_c(rng)]),
        "sense_wire_ohm": min(
            rng.choice([0, 0.02, 0.1, 0.1, 0.35, 0.5]), Owner(pack).thinnest_wire_ohm()
        ),
        "cooling_w_per_k": cooling,
        "heat_capacity_j_per_k": 15 * pack_ah * rng.uniform(1, 3),
        "heater_w": cooling * spread(rng, 4, 70),
    }
    if pack.thermal.heater_supply == "pack":
        plant["heater_w"] = min(plant["heater_w"], pack.rated_current_a * pack.series / 2)
    if pack.precharge:
        plant["load_capacitance_f"] = min(0.0047, 0.5 / pack.precharge.resistor_ohm)
    # Cells that are exactly alike, read with no noise, are a trial of their own.
    if rng.random() < 0.75:
        plant |= {
            "soc_spread_percent": round(rng.uniform(0, 3), 1),
            "capacity_spread_percent": round(rng.uniform(0, 4), 1),
            "resistance_spread_percent": round(rng.uniform(0, 5), 1),
            "self_discharge_spread_percent": round(rng.uniform(0, 30)),
            "gradient_c": round(rng.uniform(-3, 3), 1),
        }
    if pack.cell_name in STAND_INS and rng.random() < 0.4:
        plant["cell"] = rng.choice(STAND_INS[pack.cell_name])
    return plant


def _odd_cells(rng, pack):
    first = rng.randint(1, pack.series - 1)
    weak = {"number": first, "capacity_percent": rng.randint(75, 98), "resistance_percent": 115}
    strong = {"number": first + 1, "capacity_percent": rng.randint(100, 112)}
    apart = {"number": first, "soc_percent": rng.randint(3, 99)}
    return rng.choice([[], [], [], [weak], [weak, strong], [apart]])


def _sensors(rng, pack):
    """Anywhere within the chip's data sheet: a cell reading is out by 40 mV at the worst."""
    if rng.random() < 0.2:
        return {}
    each_v = rng.choice([0.005, 0.01, 0.02])
    sensors = {
        "cell_error_v": each_v,
        "voltage_offset_v": round(rng.choice([0, 0, 0, 1, -1]) * (0.04 - each_v), 3),
        "current_gain": round(rng.uniform(0.985, 1.015), 4),
        "current_offset_a": rng.uniform(-1, 1) * pack.soc.current_offset_a,
        "thermistor_error_c": 1.5,
        "chip_tolerances": True,
    }
    if rng.random() < 0.5:
        sensors |= {"voltage_noise_v": rng.choice([0.0003, 0.002]), "temperature_noise_c": 0.03}
        sensors["current_noise_a"] = pack.soc.current_offset_a / 3
    return sensors


def _use(rng, owner, way, fills=None):
    """A charger or a load within the pack's ratings."""
    pack = owner.pack
    rating_a = pack.charge.current_a if way == "charge" else pack.rated_current_a
    # Nothing can tell a current of a few counts from the sensor's offset.
    trickle_a = max(spread(rng, 0.004, 0.02) * pack.capacity_ah, 4 * pack.soc.current_offset_a)
    trickle = min(trickle_a / rating_a, 0.999)
    share = rng.choices([0.999, rng.uniform(0.1, 0.99), trickle], [2, 4, 1])[0]
    how = {}
    if rng.random() < 0.4:
        how |= {"follow_limits": True, "lag_s": rng.choice([0, 2, 30])}
    if rng.random() < 0.2:
        how["wobble_percent"] = rng.randint(2, 30)
        share = min(share, 0.999 / (1 + how["wobble_percent"] / 100))
    if way == "charge" and rng.random() < 0.5:
        how["voltage_v"] = owner.too_high_v(rng.uniform(0, 0.5))
    step = getattr(owner, way)(share, fills or rng.choice([1.2, rng.uniform(0.01, 1)]), **how)
    if rng.random() < 0.04:
        pulses = {"pulse_s": rng.choice([0.5, 1.5, 3]), "gap_s": rng.choice([0.25, 0.5, 2])}
        return [step, step | pulses | {"duration_s": 100}]
    return [step]


def _episode(rng, owner):
    kind = rng.choices(
        ["charge", "discharge", "weather", "rest", "store", "reboot"], [8, 8, 4, 2, 1, 1]
    )
    match kind[0]:
        case "weather":
            return [weather(_air_c(rng)), *_use(rng, owner, rng.choice(["charge", "discharge"]))]
        case "rest":
            return [rest(round(spread(rng, 60, 6 * HOUR_S)))]
        case "store":
            return [rest(round(spread(rng, DAY_S, 21 * DAY_S)))]
        case "reboot":
            return [reboot(rng.random() < 0.5), rest(20)]
        case way:
            return _use(rng, owner, way)


def _failure(rng, owner, name):
    """It breaks in the middle of a charge or a discharge, which then goes on, perhaps changed."""
    pack = owner.pack
    inject = {"do": "inject", "fault": name, "cell": rng.randint(1, pack.series)}
    thermistors = pack.afe.sensors if pack.afe else min(pack.series, 3)
    inject["thermistor"] = rng.randint(1, thermistors)
    if pack.afe and pack.afe.module and rng.random() < 0.7:
        inject["module"] = rng.randint(1, len(pack.afe.modules))
    if name == "open_thermistor":
        # Nothing can tell a lone sensor's believable reading from a true one.
        inject["pin_v"] = round(rng.uniform(0 if thermistors > 1 else 3.05, 3.3), 2)
    if name == "short_circuit":
        inject["ohm"] = min(spread(rng, 0.3, 3) * pack.series / pack.rated_current_a / 2, 1000)
    way = rng.choice(["charge", "charge", "discharge"])
    way = name.split("_")[0] if name.endswith("switch_shorted") else way
    step = _use(rng, owner, way, 1.2)[0]
    before = step | {"duration_s": round(step["duration_s"] * rng.uniform(0, 0.6)) + 1}
    eased = step | {"current_a": step["current_a"] * rng.choice([1, 1, 0.93, 0.5])}
    after = [weather(_air_c(rng))] * (rng.random() < 0.3) + [eased]
    if rng.random() < 0.3:
        after += _episode(rng, owner)
    return [before, inject, before | {"duration_s": 5}, *after]


def _misuse(rng, owner, name):
    charging = name.endswith("charger")
    safe_a = owner.window.charge_a if charging else owner.window.discharge_a
    step = {"do": "charge" if charging else "discharge", "duration_s": 300}
    step["current_a"] = float(f"{safe_a * spread(rng, 0.8, 4):.3g}")
    if charging:
        step["voltage_v"] = owner.too_high_v(rng.uniform(0, 0.5))
    if name.startswith("pulsed"):
        step |= {"pulse_s": rng.choice([0.5, 0.75, 1.25]), "gap_s": 0.25, "duration_s": 100}
    return [step]
