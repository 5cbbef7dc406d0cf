"""What `bms check` says of inrush, and of a BQ76952's wiring. 16 LFP cells have 4 mΩ in all."""

import re

import pytest

from bms.errors import InputError
from bms.settings.files import shipped_names
from bms.settings.pack_file import build_pack, load_pack
from bms.testing import Bench
from tests.support import Rig

CAN = {"can": {"profile": "victron"}}
NEWER, OLDER = {"chip": "bq76952", "shunt_mohm": 0.25}, {"chip": "bq76940", "shunt_mohm": 0.25}
RELAY = {"precharge": 23}


def home(farads=None, afe=NEWER, **tables):
    series = 15 if afe == OLDER else 16
    layout = {"cell": "lfp-280ah", "series": series, "rated_current_a": 140}
    layout["load_capacitance_f"] = farads
    return build_pack({"pack": layout, "afe": afe, **tables}, "pack.toml")


def number(pattern, text):
    return float(re.search(pattern.replace("N", r"([\d.]*\d)"), text)[1])


def comes_up(pack):
    rig = Rig("emulated", pack).run(18)
    return (pack.warnings, rig.raised, rig.switches) == ((), [], (True, True))


def test_every_shipped_pack_with_an_inverter_has_a_precharge():
    packs = [load_pack(name) for name in shipped_names("pack")]
    assert all(pack.precharge for pack in packs if pack.links.inverters)


@pytest.mark.parametrize("links", [CAN, {"rs485": {"port": "/dev/ttyUSB0"}}])
def test_an_inverter_without_precharge_gets_the_numbers_of_a_usual_one(links):
    (warning,) = home(links=links).warnings
    # 57.6 V over 24 mΩ; 125 mV less 15 %; 25 Ω × 10 mF × ln 20; 10 mF × 57.6 V² / 2.
    for said in ("10 mF", "2400 A", "from 425 A", "PDSG", "25 Ω", "0.75 s", "16.6 J"):
        assert said in warning


@pytest.mark.parametrize(("afe", "gpio"), [(NEWER, {}), (OLDER, RELAY)])
@pytest.mark.parametrize("farads", [0.01, 0.1])
def test_the_resistor_that_is_advised_does(afe, gpio, farads):
    (warning,) = home(farads, afe).warnings
    assert ("[gpio] precharge" in warning) == bool(gpio)
    table = {"resistor_ohm": number("N Ω charges", warning)}
    assert comes_up(home(farads, afe, precharge=table, gpio=gpio))


@pytest.mark.parametrize(("farads", "warned"), [(0, 0), (0.0038, 0), (0.004, 1)])
def test_a_stated_load_that_no_wiring_could_make_trip_needs_none(farads, warned):
    # 425 A for 195 µs take e × 425 × 195e-6 / 57.6 = 3.9 mF.
    assert len(home(farads, links=CAN).warnings) == warned


@pytest.mark.parametrize("gpio", [{}, RELAY])
def test_a_precharge_that_is_too_slow_gets_a_resistor_and_a_time_that_do(gpio):
    (warning,) = home(0.048, precharge={"resistor_ohm": 40}, gpio=gpio).warnings
    assert "takes 5.8 s" in warning
    assert "80 J" in warning
    longer = {"resistor_ohm": 40, "timeout_s": number("timeout_s to N", warning)}
    for table in ({"resistor_ohm": number("Lower it to N", warning)}, longer):
        assert comes_up(home(0.048, precharge=table, gpio=gpio))


def test_a_gap_whose_inrush_would_trip():
    (warning,) = home(0.048, precharge={"resistor_ohm": 10, "gap_percent": 20}).warnings
    assert ("480 A" in warning, warning.endswith("Lower it to 17.")) == (True, True)


@pytest.mark.parametrize(("afe", "gpio"), [(OLDER, RELAY), (NEWER, RELAY | {"contactor": 22})])
def test_where_only_the_current_tells_a_refusal_gives_values_that_pass(afe, gpio):
    with pytest.raises(InputError, match="too little current") as refusal:
        home(None, afe, precharge={"resistor_ohm": 25}, gpio=gpio)
    text = str(refusal.value)
    wider = {"resistor_ohm": 25, "gap_percent": number("gap_percent to N", text)}
    for table in ({"resistor_ohm": number("Lower it to N", text)}, wider):
        home(None, afe, precharge=table, gpio=gpio)


STACK = NEWER | {"module": [{"chip": "bq76952", "cells": 8, "i2c_bus": 2}]}


@pytest.mark.parametrize("afe", [OLDER, STACK, None])
def test_only_a_single_bq76952_switches_the_resistor_itself(afe):
    with pytest.raises(InputError, match=r"needs a relay on \[gpio\] precharge"):
        home(None, afe, precharge={"resistor_ohm": 5})


def test_a_relay_needs_its_table():
    with pytest.raises(InputError, match=r"needs a \[precharge\] table"):
        home(gpio=RELAY)


@pytest.mark.parametrize(
    ("pack", "plant", "farads"),
    [
        ("lfp-16s", {}, 0.02),
        ("lfp-16s", {"load_capacitance_f": 0}, 0),
        ("contactor-13s", {}, 0.0047),
        ("example-13s", {}, 0),
    ],
)
def test_a_scenario_has_the_stated_load_unless_it_says_otherwise(pack, plant, farads):
    panel = Bench(pack, afe="direct", plant=plant)._bench.plant.panel
    assert panel.spec.load_capacitance_f == farads


@pytest.mark.parametrize("wiring", [{"thermistors": [1, 2]}, {"switch_thermistor": "ts2"}])
@pytest.mark.parametrize("gpio", [{}, {"boot": 17}])
def test_a_thermistor_on_the_wake_pin_is_warned_of(wiring, gpio):
    (warning,) = home(afe=NEWER | wiring, gpio=gpio).warnings
    assert ("TS2" in warning, "[gpio] boot" in warning) == (True, bool(gpio))


def test_no_crc_and_an_unspecified_trip_are_notes():
    pack = home(afe=NEWER | {"crc": False})
    assert (pack.warnings, ["crc = false" in note for note in pack.notes]) == ((), [True])
    layout = {"cell": "generic-lto", "series": 6, "capacity_ah": 40}
    (note,) = build_pack({"pack": layout, "afe": NEWER}, "pack.toml").notes
    assert "3.036 V" in note
