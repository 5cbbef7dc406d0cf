"""The stages as an inverter meets them: through the frames, judged on the true cells."""

import struct

import pytest

from bms.control.charging import Progress, Stage, Wish
from bms.control.charging.voltage import ChargeVoltage
from bms.control.commands import Lower
from bms.control.memory import Memory
from bms.faults import InputError
from bms.testing import Bench
from tests.support import Rig, make_pack, measure

HOUR_S, DAY_S = 3600, 86_400
QUICK = {"cycle_s": 5, "longest_cycle_s": 600}


@pytest.fixture
def home(tmp_path):
    def build(kind="generic-lfp", more="", profile="pylontech", **tables):
        series = 16 if kind == "generic-lfp" else 14
        (tmp_path / "pack.toml").write_text(
            f'format = 1\n[pack]\ncell = "{kind}"\nseries = {series}\ncapacity_ah = 100\n'
            f'[links.can]\nprofile = "{profile}"\n{more}'
        )
        return Bench(tmp_path / "pack.toml", **QUICK | tables)

    return build


def told(bench):
    """The charge voltage, the charge current and the requests."""
    frames = bench.can_frames()
    volts, amps = struct.unpack("<Hh", frames[0x351][:4])
    return volts / 10, amps / 10, frames.get(0x35C, b"\0")[0] & 0x38


def stage(bench):
    return bench.status["charging"]["stage"], bench.status["charging"]["reason"]


def mains(bench, seconds, **more):
    bench.step(do="inverter", on_mains=True, duration_s=seconds, **more)


def load(bench, points):
    bench.step(do="discharge", current_a=10, duration_s=360 * points)


def test_lfp_absorbs_rests_floats_and_begins_again(home):
    bench = home(plant={"soc_percent": 80})
    mains(bench, 600)
    assert (stage(bench)[0], told(bench)[0]) in (("bulk", 54.7), ("absorption", 54.7))
    mains(bench, 1500)
    assert (stage(bench)[0], bench.status["soc"]) == ("absorption", 100)
    mains(bench, 900)
    assert (stage(bench), told(bench)[1]) == (("rest", "full"), 0)
    assert bench.status["limits"]["charge"]["reason"] == "charge_stage"
    load(bench, 5)
    assert (stage(bench)[0], told(bench)[0]) == ("float", 54.0)
    assert told(bench)[1] > 0
    load(bench, 6)
    assert (stage(bench), told(bench)[0]) == (("bulk", "soc"), 54.7)


def test_nmc_rests_in_place_of_floating(home):
    bench = home("generic-nmc", plant={"soc_percent": 90})
    mains(bench, 3 * HOUR_S)
    load(bench, 4)
    assert (stage(bench), told(bench)[1]) == (("rest", "full"), 0)
    load(bench, 2)
    assert (stage(bench)[0], told(bench)[0]) == ("bulk", 58.8)


def test_absorption_waits_for_balancing_but_not_for_ever(home):
    bench = home(plant={"soc_percent": 95}, cell=[{"number": 3, "soc_percent": 98}])
    mains(bench, 3000)
    assert stage(bench)[0] == "absorption"
    mains(bench, 1500)
    assert stage(bench) == ("rest", "time_limit")


def test_a_charger_that_never_gets_there_is_not_waited_for_for_ever(home):
    bench = home("generic-nmc", plant={"soc_percent": 99})
    bench.step(do="charge", current_a=5, duration_s=40)
    assert stage(bench)[0] == "absorption"
    bench.step(do="rest", duration_s=4.1 * HOUR_S)
    assert stage(bench) == ("rest", "time_limit")


@pytest.mark.parametrize("ignores", [False, True])
def test_a_standby_is_not_held_high_even_with_a_high_charge_voltage(home, ignores):
    bench = home(more="[charge]\ncell_v = 3.55", plant={"soc_percent": 90})
    habits = {"discharges_above_voltage": True, "ignores_current_limit": ignores}
    mains(bench, 2 * HOUR_S, **habits)
    assert max(bench.truth.cell_v) < 3.43
    mains(bench, 1.1 * DAY_S, **habits)
    assert max(bench.truth.cell_v) < 3.385
    assert bench.truth.soc > 98


@pytest.mark.parametrize("profile", ["pylontech", "sma", "victron"])
@pytest.mark.parametrize("cell", ["generic-lfp", "generic-nmc"])
def test_in_a_frost_the_charge_voltage_invites_no_discharge(home, cell, profile):
    bench = home(cell, profile=profile, plant={"soc_percent": 95, "ambient_c": 3})
    # The block begins under a heavy load, when the voltage is at its lowest.
    bench.step(do="ambient", temperature_c=-12)
    bench.step(do="discharge", current_a=40, until_fault="charge_undertemperature", duration_s=3000)
    before = bench.truth.soc
    habits = {"discharges_above_voltage": True, "ignores_current_limit": True}
    mains(bench, DAY_S, air_c=-10, voltage_error_v=0.15, **habits)
    assert bench.truth.soc == pytest.approx(before, abs=0.1)
    assert told(bench)[0] > bench.truth.pack_v + 0.15


def test_a_charger_that_obeys_only_the_voltage_is_stopped_behind_a_shorted_switch(home):
    bench = home("generic-nmc", plant={"soc_percent": 50, "ambient_c": -10})
    bench.step(do="inject", fault="charge_switch_shorted")
    mains(bench, 6 * HOUR_S, air_c=-10, ignores_current_limit=True)
    assert bench.truth.soc < 51


@pytest.mark.parametrize("more", ["", "[charge]\ncell_v = 3.6"])
def test_the_voltage_alone_saves_a_cell_that_leads(home, more):
    cells = [{"number": 3, "soc_percent": 88}]
    bench = home(more=more, plant={"soc_percent": 80}, cell=cells, longest_cycle_s=None)
    expect = {"faults": [], "highest_cell_v": [3.4, 3.65]}
    mains(bench, 2000, ignores_current_limit=True, lag_s=10, voltage_error_v=-0.15, expect=expect)


def test_under_voltage_leaves_an_inverter_that_heeds_alarms_free_to_recharge(home):
    bench = home(profile="sma", plant={"soc_percent": 3})
    bench.step(do="discharge", current_a=20, until_fault="cell_undervoltage", duration_s=HOUR_S)
    mains(bench, HOUR_S, stands_by_on_alarm=True)
    assert bench.truth.soc > 20


def test_a_forced_charge_is_asked_for_from_5_to_10_percent_and_never_in_a_frost(home):
    bench = home(plant={"soc_percent": 7}, longest_cycle_s=40)
    bench.step(do="rest", duration_s=60)
    assert told(bench)[2] == 0
    load(bench, 3)
    assert told(bench)[2] == 0x30
    bench.step(do="ambient", temperature_c=-5, soak=True)
    bench.step(do="rest", duration_s=20)
    assert (told(bench)[2], bench.status["charging"]["force_charge"]) == (0, False)
    bench.step(do="inverter", solar_w=0, household_w=0, duration_s=3 * HOUR_S)
    assert (told(bench)[2], bench.truth.soc) == (0, pytest.approx(10.5, abs=1))


def test_a_ceiling_holds_until_the_periodic_full_charge(home):
    more = "[charge]\nceiling_percent = 80\nfull_every_days = 4"
    bench = home("generic-nmc", more, plant={"soc_percent": 60})
    mains(bench, 3.9 * DAY_S, discharges_above_voltage=True, voltage_error_v=0.15)
    assert (stage(bench), bench.truth.soc) == (("rest", "ceiling"), pytest.approx(80, abs=1))
    bench.step(do="rest", duration_s=0.2 * DAY_S)
    assert (stage(bench), told(bench)[2]) == (("bulk", "periodic"), 0x08)
    mains(bench, 3 * HOUR_S)
    assert (bench.truth.soc > 99, told(bench)[2]) == (True, 0)


def test_a_full_charge_is_asked_for_sooner_while_the_soc_is_unsure(home):
    bench = home(plant={"soc_percent": 50})
    bench.step(do="rest", duration_s=3 * DAY_S)
    assert told(bench)[2] == 0
    bench.step(do="rest", duration_s=DAY_S)
    assert (told(bench)[2], bench.status["charging"]["full_due"]) == (0x08, "soc_unsure")


def test_the_stage_and_the_time_since_a_full_charge_survive_a_restart(home):
    bench = home("generic-nmc", "[charge]\nfull_every_days = 1", plant={"soc_percent": 95})
    mains(bench, 2 * HOUR_S)
    load(bench, 3)
    bench.step(do="rest", duration_s=0.6 * DAY_S)
    bench.reboot()
    bench.step(do="rest", duration_s=60)
    assert (stage(bench), told(bench)[1]) == (("rest", "full"), 0)
    bench.step(do="rest", duration_s=0.5 * DAY_S)
    assert stage(bench) == ("bulk", "periodic")


def test_a_wish_lowers_the_limits_and_never_raises_them():
    rig = Rig("direct", {"charge": {"ceiling_percent": 90, "current_a": 10}}, cycle_s=1.0).run(60)
    rig.loop.submit(Lower("web", Wish(500, 4, 100)))
    rig.loop.submit(Lower("mqtt", Wish(None, 6, None)))
    limits = rig.run(2).last.limits
    assert (limits.charge.current_a, limits.discharge[::2]) == (10, (4, "set_by_web"))
    assert rig.last.charging.ceiling_percent == 90
    rig.loop.submit(Lower("web", Wish(ceiling_percent=40)))
    limits = rig.run(30).last.limits
    assert (limits.charge[::2], limits.discharge[::2]) == ((0, "charge_stage"), (6, "set_by_mqtt"))
    rig.loop.submit(Lower("web", Wish()))
    assert rig.run(60).last.limits.charge.current_a == 10


def test_a_float_above_the_absorption_is_refused():
    with pytest.raises(InputError, match=r"float_v = 3\.5 is above the 3\.42 V"):
        make_pack("generic-lfp", charge={"float_v": 3.5})


def test_a_trickle_through_a_shorted_switch_does_not_lift_the_charge_voltage(home):
    bench = home("generic-nmc", plant={"soc_percent": 95, "ambient_c": -10})
    bench.step(do="rest", duration_s=30)
    bench.step(do="inject", fault="charge_switch_shorted")
    bench.step(do="charge", current_a=0.8, duration_s=4 * HOUR_S)
    assert told(bench)[0] < 14 * (4.12 + 0.04)


def test_a_ceiling_does_not_creep_under_an_inverter_that_ignores_the_current_limit(home):
    bench = home("generic-nmc", "[charge]\nceiling_percent = 60", plant={"soc_percent": 55})
    for _ in range(5):
        mains(bench, HOUR_S, ignores_current_limit=True)
        bench.step(do="discharge", current_a=5, duration_s=60)
    assert bench.truth.soc < 66


# A charger that reads 0.7 V high leaves the pack at 98 %, and 1.5 V at 93 %.
@pytest.mark.parametrize(("error_v", "asks_s"), [(0.7, 1800), (1.5, DAY_S)])
def test_a_request_for_a_full_charge_lapses_if_the_charger_cannot_meet_it(home, error_v, asks_s):
    bench = home("generic-nmc", "[charge]\nfull_every_days = 2", plant={"soc_percent": 90})
    mains(bench, 2 * DAY_S + 0.6 * asks_s, voltage_error_v=error_v)
    assert told(bench)[2] == 0x08
    mains(bench, asks_s, voltage_error_v=error_v)
    assert told(bench)[2] == 0


def test_a_low_ceiling_with_a_wide_gap_still_charges_again(home):
    more = "[charge]\nceiling_percent = 30\nrebulk_percent = 30\nforce_below_percent = 0"
    bench = home("generic-nmc", more, plant={"soc_percent": 32})
    load(bench, 20)
    assert told(bench)[1] > 0


def test_a_restart_does_not_turn_a_count_that_ran_ahead_into_100_percent(home):
    cells = [{"number": n, "capacity_percent": 112} for n in range(1, 17)]
    bench = home(plant={"soc_percent": 20}, cell=cells)
    bench.step(do="charge", current_a=30, duration_s=2.75 * HOUR_S)
    bench.reboot()
    assert (bench.status["soc"] < 99.5, bench.truth.soc < 95) == (True, True)


def test_what_was_saved_yields_to_a_changed_pack_file():
    rig = Rig("direct", {"charge": {"full_every_days": 0}}, plant={"soc_percent": 99})
    rig.start(Memory(charging=Progress(Stage.FLOAT, due="periodic")))
    assert (rig.run(5).last.charging.stage, rig.last.charging.due) == ("rest", None)


def test_a_load_that_ends_the_absorption_and_takes_much_is_followed_by_no_rest(home):
    bench = home("generic-nmc", plant={"soc_percent": 90})
    while bench.status["soc"] != 100:
        mains(bench, 60)
    bench.step(do="discharge", current_a=70, duration_s=900)
    assert stage(bench) == ("bulk", "soc")
    assert "stage: rest" not in bench.timeline()


def test_one_full_charge_shows_most_of_an_lfp_cells_lead(home):
    """The others rest 15 mV above their curve, which makes 3 points look like 1."""
    bench = home(plant={"soc_percent": 90}, cell=[{"number": 5, "soc_percent": 93}])
    mains(bench, 4 * HOUR_S)
    bench.step(do="discharge", current_a=1, duration_s=40 * HOUR_S, expect={"bled_ah": [1.5, 3]})


@pytest.mark.parametrize(("charger_a", "exported"), [(0.0, False), (5.0, True)])
def test_a_pack_that_was_lifted_past_its_voltage_is_not_exported(charger_a, exported):
    """Unless that voltage has just had to stop a charger, which would else start again."""
    voltage = ChargeVoltage(make_pack(series=5))
    voltage.sent(21.0, 0.0, False)
    for others_v, current_a in ((3.9, 0.0), (4.0, charger_a), (4.0, -5.0)):
        seen = measure([others_v] * 4 + [others_v + 0.15], current_a)
        voltage.update(1.0, seen, seen.cell_v - 0.005 * current_a, 4.055)
    assert (voltage.protective_v < seen.pack_v) == exported


def test_a_surge_takes_the_voltage_no_further_under_the_pack_than_an_inverter_may_misread():
    voltage = ChargeVoltage(make_pack(series=5))
    voltage.sent(20.25, 0.0, False)
    voltage.update(1.0, measure([4.2] * 4 + [4.4], 40.0), measure([4.0] * 5).cell_v, 4.055)
    assert voltage.protective_v == pytest.approx(5 * 4.0 - 0.3)


def stopped_charger():
    voltage = ChargeVoltage(make_pack(series=5))
    voltage.sent(20.0, 0.0, False)
    over = measure([3.98] * 4 + [4.08], 5.0)
    voltage.update(1.0, over, over.cell_v - 0.025, 4.055)
    assert voltage.protective_v == pytest.approx(20.0 - 5 * 0.025)
    return voltage


def test_a_sensors_offset_does_not_raise_the_voltage_over_a_full_cell():
    voltage, full = stopped_charger(), measure([3.98] * 4 + [4.08], -0.001)
    for _ in range(120):
        voltage.update(60.0, full, full.cell_v, 4.055)
    assert voltage.protective_v == pytest.approx(20.0 - 5 * 0.025)
