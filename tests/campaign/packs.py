"""Pack files such as people have, with settings from all over what loads.

One owner in four ignores the warnings of `bms check`. The rest take back a setting that brings one.
"""

import math
import random
from copy import deepcopy
from functools import cache

from bms.errors import InputError
from bms.settings.pack_file import build_pack

NMC, LFP = ("generic-nmc", "generic-nmc", "lg-hg2", "lg-mj1"), ("generic-lfp", "a123-26650")
CELLS = {"bq76930": (6, 10), "bq76940": (9, 15), "bq76952": (3, 16)}
EXTRA_LINES = {"boot": 17, "heartbeat": 19, "insulation": 20}
LATER_LINES = {"host_off": 21, "charge_allowed": 18}
# The packs from this number on have a BQ76952, or a stack of chips.
FIRST_LARGE = 250_000
# Those from here on are of any kind, and live for minutes at the real cycle.
FIRST_AT_4_HZ = 500_000


def spread(rng, lowest, highest):
    """Evenly over the decades."""
    return float(f"{math.exp(rng.uniform(math.log(lowest), math.log(highest))):.3g}")


@cache
def draw_pack(number):
    """The file's tables, and the pack that they make."""
    rng = random.Random(f"pack {number}")
    # Its own stream, so that it changes nothing else in a pack.
    other = random.Random(f"owner {number}")
    careless = other.random() < 0.25
    large = number % 3 == 0 if number >= FIRST_AT_4_HZ else number >= FIRST_LARGE
    while not _load(tables := _layout(rng, large)):
        pass
    tables["gpio"] |= {name: pin for name, pin in LATER_LINES.items() if other.random() < 0.3}
    if "precharge" not in tables and other.random() < 0.5:
        by_chip = tables | {"precharge": {"resistor_ohm": spread(other, 2, 100)}}
        # Only a single BQ76952 has that.
        tables = by_chip if _load(by_chip) else tables
    pack = _load(tables)
    choices = _settings(rng, pack)
    share = rng.choice([0, 0.1, 0.25, 0.5])
    for (table, key), value in rng.sample(list(choices.items()), round(share * len(choices))):
        changed = deepcopy(tables)
        changed.setdefault(table, {})[key] = round(value, 6) if type(value) is float else value
        if (better := _load(changed)) and (careless or len(better.warnings) <= len(pack.warnings)):
            tables, pack = changed, better
    return tables, pack


def _load(tables):
    try:
        return build_pack(tables, "pack.toml")
    except InputError:
        return None


def _layout(rng, large):
    chips = _chips(rng) if large else []
    series = sum(chip["cells"] for chip in chips) or rng.randint(3, 15)
    capacity_ah = spread(rng, 2, 600)
    rated_a = float(f"{capacity_ah * spread(rng, 0.2, 3 if capacity_ah < 50 else 1):.3g}")
    layout = {"cell": rng.choice(rng.choice([NMC, LFP])), "series": series}
    layout |= {"capacity_ah": capacity_ah, "rated_current_a": rated_a}
    if rng.random() < 0.3:
        draw_w = min(rng.uniform(0.5, 4), series * capacity_ah / 8)
        layout |= {"host_draw_w": round(draw_w, 2), "host_through_shunt": rng.random() < 0.6}
    method = rng.choice(["passive", "passive", "passive", "none", *["neighbour"] * (not large)])
    tables = {"pack": layout, "balancing": {"method": method}, "gpio": {}}
    tables["soc"] = {"method": rng.choice(["counting", "counting", "kalman"])}
    tables["charge"] = {"current_a": min(rated_a, capacity_ah * rng.choice([0.2, 0.33, 0.5, 1]))}
    if large:
        shunt = {"shunt_mohm": float(f"{rng.uniform(8, 50) / rated_a:.3g}")}
        tables["afe"] = chips[0] | shunt | {"module": chips[1:]}
        tables["gpio"] = {name: pin for name, pin in EXTRA_LINES.items() if rng.random() < 0.5}
    elif method != "neighbour":
        groups = (
            1 if series <= 5 else 2 if series <= 8 else rng.choice([2, 3]) if series <= 10 else 3
        )
        tables["afe"] = {
            "chip": f"bq769{groups + 1}0",
            "crc": rng.random() < 0.5,
            "shunt_mohm": float(f"{rng.uniform(8, 50) / rated_a:.3g}"),
            "thermistors": list(range(1, rng.choice([1, groups, groups]) + 1)),
        }
        if rng.random() < 0.5:
            tables["gpio"]["boot"] = 17
    else:
        # With no chip to go by, the file says how good its sensor is.
        tables["soc"]["current_offset_a"] = float(f"{rated_a / 1000:.3g}")
    _fit_lines(rng, tables)
    return tables


def _chips(rng):
    """One BQ76952, or two or three of any kind, on buses of their own or behind a multiplexer."""
    names = ["bq76952"] if rng.random() < 0.5 else rng.choices(list(CELLS), k=rng.choice([2, 2, 3]))
    place = rng.choice(["i2c_bus", "mux_channel"])
    return [
        {
            "chip": name,
            "cells": rng.choice([CELLS[name][1], rng.randint(*CELLS[name])]),
            "crc": rng.random() < 0.5,
            "thermistors": rng.choice([[1], [1, 2]] if name != "bq76952" else [[1], [1, 3]]),
            place: number + 1,
        }
        for number, name in enumerate(names)
    ]


def _fit_lines(rng, tables):
    gpio = tables["gpio"]
    if rng.random() < 0.5:
        gpio["contactor"] = 22
        extras = ("precharge", "charge_contactor", "contactor_feedback", "interlock", "heartbeat")
        gpio |= {name: pin for pin, name in enumerate(extras, 23) if rng.random() < 0.3}
    if "precharge" in gpio:
        tables["precharge"] = {"resistor_ohm": spread(rng, 2, 100)}
        if rng.random() < 0.5:
            gpio["load_live"] = 16
    if rng.random() < 0.5:
        gpio["heater"] = 12
        if supply := rng.choice([None, "pack", "external", "external"]):
            tables["thermal"] = {"heater_supply": supply}
    if rng.random() < 0.15:
        gpio["fan"] = 13


def _settings(rng, pack):
    own, rated_a, capacity_ah = pack.cell.limits, pack.rated_current_a, pack.capacity_ah
    between = rng.uniform
    limits = {
        "cell_max_v": own.cell_max_v + between(-0.25, 0.1),
        "cell_max_release_v": own.cell_max_v - between(0.01, 0.6),
        "cell_max_delay_s": spread(rng, 0.5, 30),
        "cell_min_v": own.cell_min_v + between(-0.3, 0.6),
        "cell_min_release_v": own.cell_min_v + between(0.01, 1),
        "cell_min_delay_s": spread(rng, 0.5, 30),
        "deep_discharge_v": between(0.6, 2.5),
        "pack_max_v": pack.series * (pack.charge.cell_v + between(0, 0.1)),
        "pack_min_v": pack.series * (own.cell_min_v + between(-0.1, 0.6)),
        "charge_min_c": between(-5, 15),
        "charge_max_c": between(30, 50),
        "discharge_min_c": between(-25, 10),
        "discharge_max_c": between(35, 65),
        "charge_max_a": pack.charge.current_a * spread(rng, 1, 6),
        "charge_delay_s": spread(rng, 0.5, 60),
        "discharge_max_a": rated_a * spread(rng, 1, 6),
        "discharge_delay_s": spread(rng, 0.008, 60),
        "short_circuit_a": rated_a * spread(rng, 2, 20),
        "short_circuit_delay_s": spread(rng, 7e-5, 4e-4),
        "temperature_delay_s": spread(rng, 2.5, 60),
        "temperature_hysteresis_c": spread(rng, 1, 20),
        "temperature_rise_c_per_s": spread(rng, 0.05, 10),
        "cell_spread_v": spread(rng, 0.02, 2),
        "measurement_timeout_s": between(1.5, 10),
        "release_delay_s": spread(rng, 1, 600),
        "retry_delay_s": spread(rng, 1, 600),
        "retries": rng.randint(0, 10),
    }
    others = {
        "charge": {
            "cell_v": pack.cell.full_v - between(0, 0.25),
            "tail_current_a": capacity_ah * spread(rng, 0.005, 0.5),
        },
        "soc": {
            "rest_s": spread(rng, 60, 86_400),
            "rest_current_a": capacity_ah * spread(rng, 0.001, 0.1),
            "learn_offset": False,
        },
        "balancing": {
            "bleed_ohm": spread(rng, 3, 2000),
            "transfer_a": spread(rng, 0.05, 10),
            "start_v": pack.cell.full_v - between(0.05, 0.6),
            "spread_v": spread(rng, 0.002, 0.5),
            "by_charge": False,
            "max_power_w": spread(rng, 0.5, 50),
            "max_current_a": capacity_ah * spread(rng, 0.02, 2),
            "burst_s": spread(rng, 1, 600),
            "pause_s": spread(rng, 1, 600),
        },
        "switches": {"diode_bypass_a": rated_a * spread(rng, 0.02, 1), "wait_for_load": False},
        "checks": dict.fromkeys(["switch_leak", "frozen_readings", "open_wire", "bleeding"], False),
        "thermal": {
            "heater_on_c": between(-20, 15),
            "heater_off_c": between(-10, 30),
            "fan_off_c": between(10, 40),
            "fan_on_c": between(30, 60),
        },
    }
    tables = {"limits": limits} | others
    return {(table, key): value for table, keys in tables.items() for key, value in keys.items()}
