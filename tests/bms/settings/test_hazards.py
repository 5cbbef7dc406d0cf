"""Settings that cannot be safe still load, each with a warning that names it."""

import pytest

from bms.settings.files import shipped_names
from bms.settings.pack_file import load_pack
from tests.support import make_pack


@pytest.mark.parametrize("name", shipped_names("pack"))
def test_no_shipped_pack_has_one(name):
    assert load_pack(name).warnings == ()


@pytest.mark.parametrize(
    ("key", "fine", "unsafe"),
    [
        ("cell_max_v", 4.27, 4.28),
        ("cell_min_v", 2.7, 2.69),
        ("charge_min_c", -1, -2),
        ("discharge_max_c", 61, 62),
        ("cell_max_delay_s", 8, 9),
        ("charge_delay_s", 4, 5),
        ("charge_max_a", 21, 22),
        ("charge_max_a", 10.5, 10.4),
        ("discharge_max_a", 34, 36),
        ("discharge_max_a", 10.6, 10.4),
        ("charge_min_c", 11, 12),
        ("temperature_hysteresis_c", 13, 14),
        ("cell_max_release_v", 4.0, 3.9),
        ("cell_min_release_v", 3.6, 3.7),
        ("deep_discharge_v", 2.0, 2.1),
        ("temperature_rise_c_per_s", 0.3, 0.29),
    ],
)
def test_a_limit(key, fine, unsafe):
    assert make_pack(limits={key: fine}).warnings == ()
    (warning,) = make_pack(limits={key: unsafe}).warnings
    assert key in warning


@pytest.mark.parametrize(
    ("tables", "said"),
    [
        ({"checks": {"frozen_readings": False}}, "frozen_readings"),
        ({"checks": {"switch_leak": False}, "gpio": {"contactor": 9}}, "switch_leak"),
        # 11 mV, less 10 % and 2.5 mV.
        ({"afe": {"shunt_mohm": 1}, "limits": {"discharge_max_a": 12}}, "may trip at 7.4 A"),
        ({"cell": "lg-hg2", "charge": {"current_a": 30}}, "charge_max_a = 60"),
        ({"gpio": {"precharge": 9}, "precharge": {"resistor_ohm": 1}}, "lets 54.6 A into an empty"),
        ({"switches": {"diode_bypass_a": 3}}, "above 2.5 A overheats the body diode"),
        (
            {"rule": [{"name": "low", "watch": "soc_percent", "below": 9, "blocks": ["charge"]}]},
            "blocks the charge that would end it",
        ),
    ],
)
def test_a_combination(tables, said):
    (warning,) = make_pack(**tables).warnings
    assert said in warning


@pytest.mark.parametrize(("capacity_ah", "warned"), [(4.5, True), (5.5, False)])
def test_a_pack_that_a_day_of_wakes_would_ruin(capacity_ah, warned):
    """24 wakes of 90 s at 0.6 W are 0.5 % of 72 Wh."""
    pack = make_pack(
        series=4, capacity_ah=capacity_ah, afe=None, gpio={"host_off": 21, "heater": 9}
    )
    assert ["wakes the host" in warning for warning in pack.warnings] == [True] * warned


def test_check_says_so_and_still_accepts_the_file(bms, tmp_path):
    text = 'format = 1\n[pack]\ncell = "generic-nmc"\nseries = 4\n[limits]\ncharge_min_c = -25'
    (tmp_path / "pack.toml").write_text(text)
    result = bms("check", tmp_path / "pack.toml")
    assert (result.status, "NOT SAFE" in result.out) == (0, True)
    assert "charge_min_c" in bms("check", tmp_path / "pack.toml", "--json").json["warnings"][0]


@pytest.mark.parametrize(
    ("tables", "trip_a"),
    [
        ({"charge": {"current_a": 4}}, 8),
        ({}, 20),
        ({"charge": {"current_a": 30}, "afe": {"shunt_mohm": 5}}, 40),
    ],
)
def test_the_charge_trip_is_twice_the_charge_current_as_far_as_the_chip_measures(tables, trip_a):
    assert make_pack(**tables).limits.charge_max_a == pytest.approx(trip_a)
