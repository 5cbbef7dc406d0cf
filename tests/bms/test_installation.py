"""What surrounds the cells: the FETs' diodes, a cold charge, the heater, the host and a charger."""

import json

import pytest

from bms.testing import Bench
from tests.support import Rig, make_pack

NMC_10S = """format = 1
[pack]
cell = "generic-nmc"
series = 10
capacity_ah = 9
{pack}
[afe]
chip = "{chip}"
shunt_mohm = 2
thermistors = [1]
{more}
"""
CHIPS = ["bq76930", "bq76952"]


@pytest.fixture
def pack_file(tmp_path):
    def write(more="", pack="", chip="bq76930"):
        (tmp_path / "pack.toml").write_text(NMC_10S.format(pack=pack, more=more, chip=chip))
        return tmp_path / "pack.toml"

    return write


def names(bench):
    return {fault["name"] for fault in bench.status["faults"]}


@pytest.mark.parametrize("chip", CHIPS)
@pytest.mark.parametrize("celsius", [-5, 50])
def test_the_rated_current_spares_the_open_fets_diode(pack_file, chip, celsius):
    bench = Bench(pack_file(chip=chip), referee=True, cycle_s=1, plant={"ambient_c": celsius})
    bench.step(do="rest", duration_s=10)
    bench.step(do="discharge", current_a=9, duration_s=200)
    assert bench.truth.current_a == pytest.approx(-9)
    assert {fault["blocks"][0] for fault in bench.status["faults"] if fault["blocks"]} == {"charge"}
    # 0.7 V at 9 A, for no more than the first seconds.
    assert bench._bench.plant.fets.diode_j < 0.7 * 9 * 4


def test_pulses_that_the_bypass_cannot_follow_are_stopped_before_the_fets_burn(pack_file):
    bench = Bench(pack_file(), "direct", referee=True, plant={"ambient_c": 50})
    bench.step(do="rest", duration_s=10)
    bench.step(do="discharge", current_a=9, pulse_s=0.75, gap_s=0.25, duration_s=45)
    assert "body diode" in bench.status["faults"][-1]["cause"]
    assert not bench.status["discharge_switch"]


@pytest.mark.parametrize(("pulse_s", "stopped"), [(0.5, True), (10, False)])
def test_a_bq76952_s_own_bypass_is_too_late_only_for_short_pulses(pack_file, pulse_s, stopped):
    bench = Bench(pack_file(chip="bq76952"), referee=True, plant={"ambient_c": 50})
    bench.step(do="rest", duration_s=10)
    bench.step(do="discharge", current_a=14, pulse_s=pulse_s, gap_s=0.25, duration_s=55)
    assert any("body diode" in fault["cause"] for fault in bench.status["faults"]) == stopped


def test_without_the_bypass_the_referee_sees_the_fets_burn_and_check_has_warned(pack_file, bms):
    path = pack_file("[switches]\ndiode_bypass = false")
    assert "body diode" in bms("check", path, "--json").json["warnings"][0]
    bench = Bench(path, referee=True, cycle_s=1, plant={"ambient_c": -5})
    with pytest.raises(AssertionError, match="the FETs reached 17"):
        bench.step(do="discharge", current_a=9, duration_s=200)


# The rates at which an LG M50's anode reaches the plating potential, in PyBaMM.
@pytest.mark.parametrize(("celsius", "c_rate"), [(5, 0.3), (10, 0.35), (15, 0.45), (25, 0.65)])
def test_the_generic_ccl_stays_under_the_plating_rates(celsius, c_rate):
    limits = Rig("direct", cycle_s=5, plant={"ambient_c": celsius}).run(90).last.limits
    assert limits.charge.reason == "charge_limit"
    assert 0.8 * c_rate < limits.charge.current_a / 10 < c_rate


def test_an_owners_current_stands_above_20_degrees_with_a_warning_and_moves_no_trip():
    own = {"charge": {"current_a": 9}}
    ccl = [
        Rig("direct", own, cycle_s=5, plant={"ambient_c": c}).run(90).last.limits.charge.current_a
        for c in (15, 21)
    ]
    assert ccl == pytest.approx([4, 9])
    assert "[charge] current_a = 9 stands above 20 °C" in make_pack(**own).warnings[0]
    assert (make_pack(**own).limits.charge_max_a, make_pack().limits.charge_max_a) == (18, 20)


def test_a_cell_file_without_a_table_is_derated_in_the_cold_alone():
    derating = make_pack("lg-hg2").derating
    assert (derating.at(10), derating.at(25)) == (3, 10)


@pytest.mark.parametrize("chip", CHIPS)
def test_a_charger_far_above_the_limit_is_warned_of_then_cut_and_never_locks(pack_file, chip):
    plant = {"ambient_c": 4, "soc_percent": 20, "cooling_w_per_k": 20}
    bench = Bench(pack_file(chip=chip), referee=True, cycle_s=1, longest_cycle_s=60, plant=plant)
    bench.step(do="charge", current_a=9, until_fault="charge_above_limit", duration_s=60)
    assert bench.status["charge_switch"]
    bench.step(do="charge", current_a=9, until_fault="charge_limit_ignored", duration_s=60)
    bench.step(do="reboot", crash=True)
    # The table gives 0.22C.
    bench.step(do="charge", current_a=9, duration_s=3600, expect={"net_ah": [0.4, 0.22 * 9]})
    bench.step(do="ambient", temperature_c=22)
    bench.step(do="charge", current_a=9, duration_s=3 * 3600)
    assert bench.truth.soc > 97


def test_a_heater_warms_the_cells_on_for_a_fast_charger(pack_file):
    path = pack_file('[gpio]\nheater = 12\n[thermal]\nheater_supply = "external"')
    plant = {"ambient_c": -3, "soc_percent": 20}
    bench = Bench(path, referee=True, cycle_s=1, longest_cycle_s=60, plant=plant)
    bench.step(do="charge", current_a=9, duration_s=2 * 3600)
    assert bench.truth.soc > 95


@pytest.mark.parametrize("chip", ["bq76930", pytest.param("bq76952", marks=pytest.mark.long)])
@pytest.mark.parametrize("charger_a", [pytest.param(3, marks=pytest.mark.long), 0.8])
@pytest.mark.long
def test_the_heater_leaves_a_reserve_and_spends_it_on_a_charger(pack_file, chip, charger_a):
    """It takes 1.1 A, which the weaker charger cannot give."""
    path = pack_file('[gpio]\nheater = 12\n[thermal]\nheater_supply = "pack"', chip=chip)
    plant = {"ambient_c": -8, "soc_percent": 45, "heater_w": 40, "cooling_w_per_k": 1}
    bench = Bench(path, referee=True, cycle_s=1, longest_cycle_s=3600, plant=plant)
    bench.step(do="rest", duration_s=3 * 86_400)
    stored = bench.truth.soc
    assert 22 < stored < 33
    bench.step(do="charge", current_a=charger_a, duration_s=8 * 3600)
    assert bench.truth.soc > stored + 15


@pytest.mark.parametrize("afe", ["direct", "emulated"])
@pytest.mark.parametrize("chip", CHIPS)
def test_a_parked_pack_outlasts_its_host_and_a_charger_wakes_it(pack_file, chip, afe):
    path = pack_file("[gpio]\nhost_off = 21", "host_draw_w = 0.7", chip)
    bench = Bench(path, afe, referee=True, longest_cycle_s=3600, plant={"soc_percent": 45})
    bench.step(do="rest", until_fault="host_shutdown", duration_s=20 * 86_400)
    assert bench.status["state"] == "active"
    bench.step(do="rest", duration_s=100 * 86_400, expect={"lowest_cell_v": [3.0, 4]})
    assert bench.status["state"] == "shutdown"
    bench.step(do="charge", current_a=4, duration_s=3 * 3600)
    assert (bench.truth.soc > 95, bench.status["charge_switch"]) == (True, True)


@pytest.mark.parametrize("obedient", [False, True])
def test_behind_a_shorted_charge_fet_only_a_current_wakes_the_host(pack_file, obedient):
    path = pack_file("[gpio]\nhost_off = 21", "host_draw_w = 0.7")
    bench = Bench(path, longest_cycle_s=3600, plant={"soc_percent": 15})
    bench.step(do="rest", duration_s=2 * 86_400)
    bench.step(do="inject", fault="charge_switch_shorted")
    bench.step(do="charge", current_a=2, follow_limits=obedient, duration_s=900)
    assert (bench.status["state"] == "shutdown") is obedient


def test_with_no_heater_a_charger_wakes_the_host_only_once_the_frost_is_over(pack_file):
    path = pack_file("[gpio]\nhost_off = 21", "host_draw_w = 0.7")
    bench = Bench(path, longest_cycle_s=3600, plant={"soc_percent": 15, "ambient_c": -5})
    bench.step(do="rest", duration_s=2 * 86_400)
    parked = bench.truth.soc
    bench.step(do="charge", current_a=1, duration_s=86_400)
    assert bench.truth.soc > parked - 0.05
    bench.step(do="ambient", temperature_c=15, soak=True)
    bench.step(do="charge", current_a=1, duration_s=7200)
    assert bench.truth.soc > parked + 10


def test_a_pack_that_feeds_a_small_load_is_parked_only_when_empty(pack_file):
    path = pack_file("[gpio]\nhost_off = 21", "host_draw_w = 0.7")
    bench = Bench(path, referee=True, longest_cycle_s=3600, plant={"soc_percent": 25})
    bench.step(do="discharge", current_a=0.05, until_fault="host_shutdown", duration_s=864_000)
    assert bench.truth.soc < 4


def test_check_says_how_long_a_parked_pack_lasts(pack_file, bms):
    # 60 % of 9 Ah at 36 V is 194 Wh, which 0.6 W takes in 13.5 days.
    assert bms("check", pack_file(), "--json").json["parked_days"] == pytest.approx(13.5, abs=0.4)
    fitted = bms("check", pack_file("[gpio]\nhost_off = 21")).out
    assert "must not be fitted without" in fitted
    assert "turns itself off at 20 %" in fitted


@pytest.mark.parametrize("chip", CHIPS)
@pytest.mark.parametrize("cause", ["over-voltage", "cold", "over-current"])
def test_charge_allowed_falls_before_the_charge_fet_opens(pack_file, chip, cause):
    bench = Bench(pack_file("[gpio]\ncharge_allowed = 18", chip=chip), plant={"soc_percent": 97})
    bench.step(do="rest", duration_s=5)
    assert bench.status["outputs"] == ["charge_allowed"]
    if cause == "cold":
        bench.step(do="ambient", temperature_c=-1, soak=True)
    current_a, fell_s = {"over-voltage": 3, "cold": 0.1, "over-current": 19}[cause], None
    while bench.status["charge_switch"]:
        if fell_s is None and not bench.status["outputs"]:
            fell_s = bench.truth.time_s
        bench.step(do="charge", current_a=current_a, voltage_v=60, duration_s=0.25)
    assert bench.truth.time_s - fell_s >= 0.5


@pytest.mark.parametrize("afe", ["direct", "emulated"])
@pytest.mark.parametrize("chip", CHIPS)
def test_swapped_sense_wires_are_named(pack_file, chip, afe):
    bench = Bench(pack_file(chip=chip), afe)
    bench.step(do="inject", fault="swapped_sense_wires", cell=4)
    # The chip trips on the neighbours by itself.
    expect = {
        "faults": ["swapped_sense_wires"],
        "may_raise": ["cell_overvoltage", "cell_undervoltage"],
    }
    bench.step(do="rest", duration_s=10, expect=expect)
    assert "cell 4 are swapped: check the wiring" in json.dumps(bench.status["faults"])
    bench.step(do="repair")
    bench.step(do="rest", duration_s=20, expect={"state": "active"})


@pytest.mark.parametrize("way", ["charge", "discharge"])
def test_a_reversed_shunt_is_named_although_current_flows_from_the_start(pack_file, way):
    bench = Bench(pack_file(), sensors={"shunt_reversed": True})
    bench.step(do=way, current_a=3, until_fault="shunt_reversed", duration_s=20)


def test_a_restart_out_of_a_heavy_load_into_a_light_one_is_no_reversed_shunt(pack_file):
    bench = Bench(pack_file(), plant={"ambient_c": -10})
    bench.step(do="discharge", current_a=16, duration_s=120)
    bench.step(do="reboot", crash=True)
    bench.step(do="discharge", current_a=0.5, duration_s=30)
    assert "shunt_reversed" not in names(bench)


def test_a_rule_keeps_a_name_that_a_built_in_fault_has_been_given_since(pack_file):
    rule = '[[rule]]\nname = "charge_limit_ignored"\nwatch = "pack_v"\nabove = 50'
    bench = Bench(pack_file(rule), cycle_s=1, plant={"ambient_c": 3, "soc_percent": 10})
    bench.step(do="charge", current_a=9, duration_s=70)
    assert "bms.charge_limit_ignored" in names(bench)
    assert "charge_limit_ignored" not in names(bench)


def test_a_stack_whose_upper_chip_has_tripped_on_cold_still_feeds_its_load(tmp_path):
    (tmp_path / "pack.toml").write_text(
        'format = 1\n[pack]\ncell = "generic-nmc"\nseries = 20\ncapacity_ah = 9\n'
        '[afe]\nchip = "bq76952"\ncells = 10\nshunt_mohm = 2\nthermistors = [1]\n'
        '[[afe.module]]\nchip = "bq76952"\ncells = 10\ni2c_bus = 2\nthermistors = [1]\n'
    )
    bench = Bench(tmp_path / "pack.toml", referee=True, plant={"ambient_c": -8})
    expect = {"faults": ["charge_undertemperature"], "current_a": [-9, -9]}
    bench.step(do="discharge", current_a=9, duration_s=90, expect=expect)
