"""What a real board does that typical values hide. Resistances are from Semitec's 103AT table."""

import re
import tomllib

import numpy as np
import pytest

from bms.control.commands import Hold
from bms.faults import InputError
from bms.service import calibrate
from bms.testing import Bench
from drivers.bq769x0.conversions import thermistor_c
from drivers.thermistor import Curve
from sim_backend.thermistor import AT_103
from tests.support import Rig, make_pack

TABLE = [(-20, 67770), (-10, 42470), (0, 27280), (10, 17960), (25, 10000), (45, 4911), (60, 3020)]
ONE = {"shunt_mohm": 2.0, "thermistors": [1]}
HEATED = {"gpio": {"heater": 12}}


def code(ohm):
    return round(3.3 * ohm / (ohm + 10_000) / 382e-6)


@pytest.mark.parametrize(("celsius", "ohm"), TABLE)
def test_driver_and_emulator_each_follow_the_103ats_table(celsius, ohm):
    assert thermistor_c(code(ohm)) == pytest.approx(celsius, abs=0.03)
    assert AT_103.passes_for_c(code(ohm) * 382e-6) == pytest.approx(celsius, abs=0.1)


def test_one_b_value_would_read_a_103at_too_warm_in_the_cold():
    assert Curve.of_beta(3435).celsius(27280) == pytest.approx(1.1, abs=0.1)


@pytest.mark.parametrize(
    "own",
    [{}, {"thermistor_beta_k": 3950}, {"thermistor_table": [[-20, 97e3], [25, 1e4], [60, 2488]]}],
)
@pytest.mark.parametrize(("celsius", "charges"), [(-0.7, False), (1.5, True)])
def test_charging_stops_at_a_true_freezing_point(own, celsius, charges):
    rig = Rig(pack={"afe": ONE | own}, plant={"ambient_c": celsius}).run(10)
    assert rig.switches == (charges, True)


@pytest.mark.parametrize(
    ("own", "said"),
    [
        ({"thermistor_table": [[0, 27.3], [25, 10]]}, "not kΩ"),
        ({"thermistor_table": [[25, 1e4], [0, 27e3]]}, "rising"),
        ({"thermistor_table": [[0, 27e3], [25, 1e4]], "thermistor_beta_k": 3435}, "Remove one"),
        ({"inputs": [1, 2, 3]}, "13 rising numbers from 1 to 15"),
    ],
)
def test_a_bad_description_of_the_board_is_refused(own, said):
    with pytest.raises(InputError, match=said):
        make_pack(afe=ONE | own)


@pytest.mark.parametrize("thermistors", [[1], [1, 2, 3]])
@pytest.mark.parametrize(
    ("true_c", "pin_v"), [(-10, 2.2), (2, 2.8), (2, 3.05), (2, 3.24), (2, 0.25)]
)
def test_an_open_thermistor_behind_a_clamp_is_a_fault_and_stops_the_heater(
    thermistors, true_c, pin_v
):
    tables = HEATED | {"afe": ONE | {"thermistors": thermistors}}
    rig = Rig(pack=tables, plant={"ambient_c": true_c, "heater_w": 0.1}).run(10)
    assert "heater" in rig.panel.active
    rig.inject("open_thermistor", pin_v=pin_v).run(60)
    assert rig.blocking & {"thermistor_open", "thermistor_shorted"}
    assert (rig.switches, "heater" in rig.panel.active) == ((False, False), False)
    assert rig.repair().run(60).switches[1]


def test_sudden_heat_is_believed_and_so_is_a_change_of_all_sensors():
    rig = Rig().run(10).inject("open_thermistor", pin_v=1.0).run(10)
    assert rig.blocking == {"charge_overtemperature"}
    assert Rig().run(10).set_temperature(-10).run(10).blocking == {"charge_undertemperature"}


def test_a_scenario_may_still_move_a_pack_with_one_thermistor_into_the_cold(tmp_path):
    (tmp_path / "p.toml").write_text(
        'format = 1\n[pack]\ncell = "generic-nmc"\nseries = 13\n[afe]\nshunt_mohm = 5'
    )
    bench = Bench(tmp_path / "p.toml")
    bench.step(do="rest", duration_s=5)
    bench.step(do="ambient", temperature_c=-10, soak=True)
    bench.step(do="rest", duration_s=10, expect={"faults": ["charge_undertemperature"]})


def test_the_limits_lie_under_the_lowest_current_at_which_the_chip_may_trip():
    """17 mV across 2 mΩ, less 10 % and 2.5 mV, is 6.4 A."""
    tables = {"capacity_ah": 6, "limits": {"discharge_max_a": 8.5, "short_circuit_a": 50}}
    rig = Rig(pack=tables).run(30)
    assert 6 < rig.last.limits.discharge_10s.current_a < 6.4


def test_check_gives_each_trips_real_range_and_delay(bms):
    out = bms("check", "module-15s", "--all").out
    # 56 mV across 0.3 mΩ, and the code for 100 µs.
    assert re.search(r"short circuit +159\.7 to 213\.7 A +50 to 150 µs", out)
    assert re.search(r"short_circuit +above 187 A for 50 to 150 µs", out)


def test_a_board_with_its_own_input_map_is_read_and_bled_rightly():
    inputs = [1, 2, 3, 5, 6, 7, 8, 10, 11, 12, 13, 14, 15]
    cells = [{"number": 4, "soc_percent": 95}]
    rig = Rig(pack={"afe": ONE | {"inputs": inputs}}, plant={"soc_percent": 85}, cell=cells).run(10)
    assert (rig.blocking, rig.bleeding, rig.chip.violations) == (set(), {3}, [])
    assert rig.chip.read(0x01, 1) == bytes([0b10000])


def test_a_wrong_input_map_is_named():
    rig = Rig(sensors={"inputs": [1, 2, 3, 5, 6, 7, 8, 10, 11, 12, 13, 14, 15]}).run(10)
    (cause,) = [fault.cause for fault in rig.last.faults if fault.name == "wrong_input_map"]
    assert (rig.switches, "input 14 has 3.74 V" in cause) == ((False, False), True)


@pytest.mark.parametrize("cell", ["generic-nmc", "generic-lfp"])
@pytest.mark.parametrize("circuit", [{"charger_a": 1}, {"load_a": 5}])
@pytest.mark.parametrize(("built", "declared"), [(True, False), (False, True), (True, True)])
def test_a_reversed_shunt_is_named_unless_it_is_declared(cell, circuit, built, declared):
    tables = {"cell": cell, "afe": ONE | {"shunt_reversed": declared}}
    rig = Rig(pack=tables, sensors={"shunt_reversed": built}).run(10).connect(**circuit).run(15)
    assert rig.blocking == (set() if built == declared else {"shunt_reversed"})
    assert rig.last.measurement.current_a == pytest.approx(rig.plant.current_a, abs=0.01)
    assert any("blind to a short" in text for text in rig.pack.warnings) == declared


def test_cells_that_recover_from_a_load_do_not_pass_for_a_reversed_shunt():
    rig = Rig(plant={"ambient_c": -10}).run(5)
    rig.plant.cells.pair_a[:] = -15
    assert "shunt_reversed" not in rig.run(1).connect(load_a=0.6).run(30).raised


def test_a_second_master_is_named_and_the_contactor_opens():
    rig = Rig(pack={"gpio": {"contactor": 22}}).run(10).inject("second_master").run(5)
    assert (rig.raised, rig.panel.main_closed) == (["second_master"], False)
    assert rig.repair().run(200).panel.main_closed


@pytest.mark.parametrize(("register", "value"), [(0x05, 0x43), (0x02, 0x01)])
def test_an_output_that_another_master_turns_on_is_named_and_turned_off(register, value):
    rig = Rig().run(10).command("off").run(1)
    rig.chip.write(register, value)
    rig.run(0.5)
    assert (rig.raised, rig.switches, rig.bleeding) == (["second_master"], (False, False), set())


FETS_ALONE = {"gpio": {"precharge": 23}, "precharge": {"resistor_ohm": 33}}


@pytest.mark.parametrize("kind", ["direct", "emulated"])
def test_precharge_with_fets_alone_spares_them_the_inrush(kind):
    plant = {"load_capacitance_f": 0.015}
    assert "short_circuit" in Rig(kind, plant=plant).run(10).raised
    rig = Rig(kind, FETS_ALONE, plant=plant).run(10)
    assert (rig.raised, rig.switches, rig.panel.active) == ([], (True, True), set())
    assert rig.connect(load_a=5).run(1).plant.current_a == -5


@pytest.mark.parametrize("kind", ["direct", "emulated"])
def test_with_fets_alone_a_shorted_load_never_meets_the_discharge_switch(kind):
    rig = Rig(kind, FETS_ALONE).inject("short_circuit")
    assert not any(rig.switches[1] for _ in rig.cycles(12))
    assert (rig.raised, rig.panel.active) == (["precharge_failed"], set())


ERRORS_MV = [10, -10, 10, -10, 4, -7, 0, 10, -10, 3, 8, -2, -10]


def with_errors(rig):
    offsets_v = tuple(mv / 1000 for mv in ERRORS_MV)
    rig.front_end._errors = type(rig.front_end._errors)(cell_offsets_v=offsets_v)
    return rig


@pytest.mark.parametrize(
    ("calibrated", "cell_v"),
    [
        pytest.param(False, 4.05, marks=pytest.mark.long),
        pytest.param(False, 4.1, marks=pytest.mark.long),
        (False, 4.2),
        (True, 4.05),
        pytest.param(True, 4.1, marks=pytest.mark.long),
        (True, 4.2),
    ],
)
@pytest.mark.long
def test_with_10_mv_of_error_balancing_levels_a_calibrated_pack_and_spares_another(
    cell_v, calibrated
):
    tables = {"capacity_ah": 2, "charge": {"cell_v": cell_v}}
    if calibrated:
        tables["calibration"] = {"cell_mv": [-mv + 0.4 * (-1) ** mv for mv in ERRORS_MV]}
    plant = {"soc_percent": 80, "soc_spread_percent": 1.0 * calibrated}
    rig = with_errors(Rig("direct", tables, cycle_s=10.0, plant=plant))
    rig.connect(charger_a=0.3, charger_v=13 * cell_v).run(6 * 3600)
    assert 100 * np.ptp(rig.cells.soc) < (0.5 if calibrated else 1.0)


def test_the_chips_own_trips_allow_for_the_calibration():
    rig = Rig(pack={"calibration": {"cell_mv": [-mv for mv in ERRORS_MV], "current_gain": 1.1}})
    ov, uv = rig.chip.read(0x09, 2)
    assert 4.23 < (0x2008 + 16 * ov) * 377e-6 + 0.048 <= 4.25 - 0.01
    assert 2.82 > (0x1000 + 16 * uv) * 377e-6 + 0.048 >= 2.8 + 0.01
    # 20 A would be 40 mV, but the shunt passes a tenth more than it shows.
    assert rig.chip._protector._ocd_mv <= 40 / 1.1


def calibrating(monkeypatch, bms, tmp_path, meter, more=""):
    """The command, on a bench whose sensors are out."""
    (tmp_path / "p.toml").write_text(
        f'format = 1\n[pack]\ncell = "generic-nmc"\nseries = 4\ncapacity_ah = 20\n'
        f'[afe]\nchip = "bq76920"\nshunt_mohm = 1\n{more}'
    )
    sensors = {"cell_error_v": 0.01, "current_gain": 1.03, "current_offset_a": 0.02}
    bench = Bench(tmp_path / "p.toml", sensors=sensors)
    bench.step(do="rest", duration_s=5)
    answers = meter(bench)
    monkeypatch.setattr(calibrate, "command", lambda *_: bench.status)
    monkeypatch.setattr(calibrate.time, "sleep", lambda _: bench.step(**answers.send(True)))
    monkeypatch.setattr("sys.stdin.readline", lambda: answers.send(False), raising=False)
    next(answers)
    return bms("calibrate", tmp_path / "p.toml"), bench


def true_meter(bench, wrong_v=0.0):
    """Gives a step when it is sent True, and else the next reading."""
    lines = [f"{volts + wrong_v:.4f}\n" for volts in bench.truth.cell_v] + ["0\n", "-10\n"]
    wants_step = yield
    while True:
        step = {"do": "discharge", "current_a": 0 if lines else 10, "duration_s": 0.25}
        if not wants_step and len(lines) == 1:
            bench.step(**step | {"current_a": 10, "duration_s": 1})
        wants_step = yield step if wants_step else lines.pop(0)


@pytest.mark.parametrize("more", ["", "[calibration]\ncell_mv = [9, 9, 0, 0]\ncurrent_gain = 1.1"])
def test_calibrate_prints_what_makes_the_readings_true(monkeypatch, bms, tmp_path, more):
    result, bench = calibrating(monkeypatch, bms, tmp_path, true_meter, more)
    found = tomllib.loads(result.out)["calibration"]
    errors_v = bench._bench.simulator.board.chips[0]._errors.cell_offsets_v
    assert found["cell_mv"] == pytest.approx([-1000 * volts for volts in errors_v], abs=0.4)
    assert found["current_gain"] == pytest.approx(1 / 1.03, abs=0.002)
    assert found["current_offset_a"] == pytest.approx(0.02, abs=0.005)


def test_calibrate_refuses_a_reading_that_is_no_error_of_the_chip(monkeypatch, bms, tmp_path):
    result, _ = calibrating(monkeypatch, bms, tmp_path, lambda bench: true_meter(bench, 0.3))
    assert (result.status, result.out, "Cell 1 reads" in result.err) == (2, "", True)


def test_calibrate_needs_a_running_bms(bms, tmp_path):
    result = bms("calibrate", "example-13s", "--state-dir", tmp_path)
    assert (result.status, "No BMS is running" in result.err) == (1, True)


def test_with_fets_alone_a_charge_holds_the_discharge_switch_closed_to_spare_its_diode():
    rig = Rig(pack=FETS_ALONE | {"switches": {"diode_bypass_a": 1}}).run(10)
    assert rig.loop.submit(Hold("test", ("discharge",)))
    rig.connect(charger_a=3).run(5)
    assert all(rig.switches == (True, True) for _ in rig.cycles(5))
    assert rig.connect().run(1).switches == (True, False)


def test_a_weak_charge_between_two_loads_does_not_pass_for_a_reversed_shunt():
    rig = Rig("direct").run(10).connect(load_a=0.6).run(0.25).connect(charger_a=0.4).run(1)
    rig.cycle_s = 10.0
    rig.run(3600)
    assert rig.connect(load_a=0.6).run(30).raised == []


def test_a_pack_that_cooled_while_its_readings_were_frozen_has_no_broken_thermistor():
    rig = Rig(pack={"afe": ONE}).run(10).inject("frozen_readings").connect(load_a=5)
    rig.run_until(lambda: "frozen_readings" in rig.blocking, 300)
    rig.connect().set_temperature(15).run(5).repair().run(60)
    assert "thermistor_open" not in rig.raised
