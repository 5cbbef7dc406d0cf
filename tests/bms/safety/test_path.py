"""Switches, the load check and the contactors, cycle by cycle, with no simulator."""

from dataclasses import replace
from itertools import groupby

import pytest

from bms.diagnostics import Diagnostics, Evidence
from bms.safety import Protection, fault_table
from bms.safety import signals as s
from bms.safety.path import PowerPath
from bms.safety.signals import Reading
from bms.settings.safety_limits import safety_limits
from hal.front_end import BOTH_OPEN, Switches, Trip
from hal.lines import Input
from tests.support import make_pack, measure

COLD, EMPTY = {s.COLDEST: Reading(-5)}, {s.LOWEST_CELL: Reading(2.5)}
FINE = {s.COLDEST: Reading(20), s.LOWEST_CELL: Reading(3.5), s.DISCHARGE_CURRENT: Reading(0)}
BOTH = ("charge", "discharge")
NO_CHARGE = {"held": ("charge",)}
# 40 V through 20 Ω is 2 A at first, and 0.1 A with 5 % to go.
CONTACTOR = {
    "gpio": {"contactor": 9, "precharge": 10},
    "precharge": {"resistor_ohm": 20, "timeout_s": 3},
    "soc": {"current_offset_a": 0.001},
}
FETS_ALONE = CONTACTOR | {"gpio": {"precharge": 10}}


class Path:
    """Each cycle shows as C and D for the switches, and M, P and H for the three relays."""

    def __init__(self, leaks=False, host=None, **tables):
        # These tests let current flow whatever the switches do.
        pack = make_pack(
            series=10, checks={"switch_leak": leaks, "frozen_readings": False}, **tables
        )
        pack = replace(pack, **host or {})
        limits, self.diagnostics = safety_limits(pack), Diagnostics(pack, 1.0, Evidence())
        self.path, self.protection = PowerPath(limits), Protection(fault_table(limits))
        self.now_s = 10.0

    def run(self, seconds, readings=FINE, current_a=0.0, holds=None, trips=(), inputs=None, **more):
        path, protection, shown = self.path, self.protection, []
        for _ in range(round(seconds * 4)):
            self.now_s += 0.25
            seen = {"cell_v": [4.0] * 10, "switches": path.switches} | more
            measurement = None if current_a is None else measure(current_a=current_a, **seen)
            standing = frozenset(trips) | path.standing_trips(protection)
            found = self.diagnostics.examine(self.now_s, measurement, protection.active, path.lines)
            protection.update(self.now_s, found.signals | readings | path.readings, standing)
            path.decide(
                self.now_s, protection, (holds or {}) | found.holds, measurement, inputs or {}
            )
            relays = {"contactor": "M", "precharge": "P", "charge_contactor": "H"}
            on = "C" * path.switches.charge + "D" * path.switches.discharge
            shown.append(
                on + "".join(letter for name, letter in relays.items() if name in path.lines)
            )
        return [(text, len(list(cycles)) / 4) for text, cycles in groupby(shown)]

    @property
    def faults(self):
        return [fault.name for fault in self.protection.faults]


def test_it_starts_open():
    path = Path().path
    assert (path.switches, path.charge_reasons, path.discharge_reasons) == (
        BOTH_OPEN,
        ("boot",),
        ("boot",),
    )
    assert [
        path.connecting,
        path.connected,
    ] == [False, False]


def test_a_delay_keeps_a_switch_closed_but_never_lets_it_close():
    closed, fresh = Path(), Path()
    closed.run(1)
    assert closed.run(4, COLD) == [("CD", 3), ("D", 1)]
    assert fresh.run(1, COLD) == [("D", 1)]
    assert (fresh.path.charge_reasons, fresh.path.connected) == (("charge_undertemperature",), True)


def test_a_missing_sample_opens_nothing_and_closes_nothing():
    path = Path()
    assert path.run(1, current_a=None) == [("", 1)]
    assert path.path.discharge_reasons == ("no_measurement",)
    path.run(0.25, COLD, current_a=0.0)
    assert path.run(1, {}, current_a=None) == [("D", 1)]
    assert path.path.charge_reasons == ("charge_undertemperature", "no_measurement")


def test_a_hold_is_for_its_own_direction_and_comes_first_among_the_reasons():
    path = Path()
    assert path.run(1, holds={"held": ("discharge",)}) == [("C", 1)]
    path.run(5, EMPTY, holds={"held": BOTH})
    assert (path.path.discharge_reasons, path.path.connecting) == (
        ("held", "cell_undervoltage"),
        False,
    )


@pytest.mark.parametrize(("readings", "sign", "blocked"), [(COLD, -1, "D"), (EMPTY, 1, "C")])
def test_the_diode_bypass(readings, sign, blocked):
    path = Path(switches={"diode_bypass_a": 2})
    assert path.run(5, readings, sign * 2.0) == [(blocked, 5)]
    assert path.run(2, readings, sign * 2.1) == [(blocked, 1), ("CD", 1)]
    assert path.run(0.25, readings, None) == [(blocked, 0.25)]
    assert path.run(1.5, readings, -sign * 2.1) == [(blocked, 1.5)]
    assert path.run(1.5, COLD | EMPTY, sign * 2.1) == [(blocked, 1.5)]
    assert "CD" not in dict(path.run(9, COLD | EMPTY, sign * 2.1))


@pytest.mark.parametrize(
    ("holds", "shown"),
    [
        ({"link": ("charge",)}, [("D", 1), ("CD", 4)]),
        ({"link": ("charge",), "other": ("discharge",)}, [("", 5)]),
        ({"operator": BOTH}, [("", 5)]),
    ],
)
def test_a_hold_of_one_direction_alone_spares_the_diode_too(holds, shown):
    assert Path(switches={"diode_bypass_a": 2}).run(5, FINE, -9.0, holds) == shown


def test_no_bypass_if_it_is_turned_off():
    assert Path(switches={"diode_bypass": False}).run(5, COLD, -9.0) == [("D", 5)]


def test_a_bypassed_switch_does_not_count_as_permitted():
    path = Path(switches={"diode_bypass_a": 2})
    path.run(5, COLD, -9.0)
    path.run(5, FINE, -9.0)
    assert path.run(0.25, FINE | {s.HIGHEST_CELL: Reading(4.3)}, 0.0) == [("D", 0.25)]


@pytest.mark.parametrize("trip", [Trip.OVERCURRENT, Trip.SHORT_CIRCUIT])
def test_it_looks_for_the_load_every_ten_seconds_until_it_has_gone(trip):
    path = Path()
    path.run(0.25, trips=[trip])
    looks = [("C", 1.75), ("", 1), ("C", 9), ("", 1), ("C", 7.25)]
    assert path.run(20, load_present=True) == looks
    assert path.run(2) == [("C", 1.75), ("", 0.25)]
    assert path.path.charge_reasons == ("load_check",)
    assert path.run(12, load_present=False) == [("", 0.75), ("C", 10.25), ("CD", 1)]


def test_a_look_waits_for_a_measurement():
    path = Path()
    path.run(0.25, trips=[Trip.SHORT_CIRCUIT])
    assert path.run(5, current_a=None) == [("C", 1.75), ("", 3.25)]


@pytest.mark.parametrize("how", ["charger", "setting", "person"])
def test_other_ways_past_the_wait_for_the_load(how):
    path = Path(switches={"wait_for_load": how != "setting"})
    path.run(0.25, trips=[Trip.SHORT_CIRCUIT])
    if how == "person":
        path.path.load_check.waive()
    path.run(0.25, current_a=0.11 if how == "charger" else 0.0)
    assert [text for text, _ in path.run(11, load_present=True)] == ["C", "CD"]


def test_a_current_at_rest_is_no_charger():
    path = Path()
    path.run(0.25, trips=[Trip.SHORT_CIRCUIT])
    assert "CD" not in dict(path.run(15, current_a=0.1, load_present=True))


def test_a_contactor_without_precharge_follows_the_switches():
    path = Path(gpio={"contactor": 9})
    assert path.run(1) == [("CDM", 1)]
    assert path.run(1, holds={"held": ("discharge",)}) == [("CM", 1)]
    assert path.run(1, holds={"held": ("charge",)}) == [("DM", 1)]
    assert path.run(1, holds={"held": BOTH}) == [("", 1)]


def test_two_ports_have_a_contactor_each():
    path = Path(gpio={"contactor": 9, "charge_contactor": 10})
    assert path.run(1) == [("CDMH", 1)]
    assert path.run(1, holds={"held": ("discharge",)}) == [("CH", 1)]
    assert path.run(1, holds={"held": ("charge",)}) == [("DM", 1)]


def test_the_precharge_sequence():
    path = Path(**CONTACTOR)
    assert path.run(0.5) + path.run(1.5, current_a=-0.1) == [("C", 0.5), ("CDP", 1.5)]
    assert (path.path.discharge_reasons, path.path.connected) == (("precharge",), False)
    assert path.run(2, current_a=-0.099) == [("CDP", 0.25), ("CDMP", 0.5), ("CDM", 1.25)]
    assert (path.path.discharge_reasons, path.path.connected, path.faults) == ((), True, [])


def test_a_reading_from_before_the_relay_moved_does_not_count_in_any_try():
    path = Path(**CONTACTOR)
    for _ in range(2):
        assert path.run(3) == [("C", 0.5), ("CDP", 1.75), ("CDMP", 0.5), ("CDM", 0.25)]
        path.run(0.25, holds={"held": BOTH})
        assert path.path.discharge_reasons == ("held",)


@pytest.mark.parametrize(
    "seen", [{"current_a": -1.0}, {"current_a": None}, {"switches": BOTH_OPEN}]
)
def test_precharge_gives_up_in_time(seen):
    path = Path(**CONTACTOR)
    path.run(0.75)
    assert path.run(3, **seen) == [("CDP", 2.75), ("C", 0.25)]
    assert path.run(1) == [("CM", 1)]
    assert path.faults == ["precharge_failed"]
    assert path.run(13)[-1][0] == "CDM"


@pytest.mark.parametrize(("pause_s", "left_s"), [(2, 1), (59.5, 1), (59.75, 3)])
def test_a_precharge_that_was_cut_short_counts_until_the_resistor_has_cooled(pause_s, left_s):
    path = Path(**CONTACTOR)
    assert path.run(2.5, current_a=-2.0) == [("C", 0.5), ("CDP", 2)]
    path.run(pause_s, holds={"held": BOTH})
    assert dict(path.run(4, current_a=-2.0))["CDP"] == left_s
    assert path.faults == ["precharge_failed"]


def test_a_hold_that_comes_and_goes_cannot_keep_the_resistor_on_a_short():
    path, on_s = Path(**CONTACTOR), 0
    for _ in range(60):
        on_s += dict(path.run(2.5, current_a=-2.0)).get("CDP", 0)
        path.run(2, holds={"held": ("discharge",)})
    assert path.protection.locked
    assert on_s <= 3 * 3.25


@pytest.mark.parametrize(
    ("inputs", "last"),
    [({Input.LOAD_LIVE: True}, "CDM"), ({Input.LOAD_LIVE: False}, "CDP"), ({}, "CDP")],
)
def test_a_load_live_input_replaces_the_current(inputs, last):
    path = Path(**CONTACTOR | {"gpio": CONTACTOR["gpio"] | {"load_live": 11}})
    path.run(0.75)
    assert path.run(2, current_a=-0.104 * (last == "CDM"), inputs=inputs)[-1][0] == last


@pytest.mark.parametrize(("current_a", "faults"), [(-3.0, []), (-3.1, ["contactor_welded"])])
def test_more_current_than_the_resistor_passes_is_a_weld(current_a, faults):
    path = Path(**CONTACTOR)
    path.run(0.75)
    assert "CDMP" not in dict(path.run(2, current_a=current_a))
    assert path.faults == faults
    assert all("resistor" in fault.cause for fault in path.protection.faults)


def test_feedback_shows_a_weld_before_the_discharge_switch_closes():
    path = Path(**CONTACTOR)
    assert path.run(2, inputs={Input.CONTACTOR_FEEDBACK: True}) == [("C", 1.25), ("", 0.75)]
    assert path.faults == ["contactor_welded"]


def test_feedback_shows_a_contactor_that_does_not_close_and_it_is_tried_again():
    path = Path(gpio={"contactor": 9})
    shown = path.run(11.5, inputs={Input.CONTACTOR_FEEDBACK: False})
    assert shown == [("CDM", 0.5), ("C", 0.25), ("", 10.25), ("CDM", 0.5)]


def test_charging_alone_needs_no_precharge_once_the_discharge_switch_is_seen_open():
    path, held = Path(**CONTACTOR), {"held": ("discharge",)}
    path.run(1, current_a=0.0)
    assert path.run(0.25, current_a=None, holds=held) == [("C", 0.25)]
    assert path.run(0.25, holds=held, switches=Switches(True, True)) == [("C", 0.25)]
    assert path.run(0.5, holds=held) == [("CM", 0.5)]


@pytest.mark.parametrize(("current_a", "first"), [(0.11, "CDM"), (0.1, "C")])
def test_after_charging_alone_only_a_running_charger_spares_the_precharge(current_a, first):
    path = Path(**CONTACTOR)
    path.run(1, holds={"held": ("discharge",)})
    assert path.run(0.25, current_a=current_a) == [(first, 0.25)]


def test_a_charger_is_no_reason_to_close_an_open_contactor_at_once():
    assert Path(**CONTACTOR).run(0.25, current_a=1.0) == [("C", 0.25)]


def test_a_charger_on_its_own_port_waits_for_the_precharge():
    path = Path(**CONTACTOR | {"gpio": CONTACTOR["gpio"] | {"charge_contactor": 11}})
    assert path.run(2.5) == [("C", 0.5), ("CDP", 1.75), ("CDMP", 0.25)]
    assert path.path.charge_reasons == ("precharge",)
    assert path.run(0.5) == [("CDMP", 0.25), ("CDMH", 0.25)]


@pytest.mark.parametrize(("tables", "next_cycle"), [(CONTACTOR, "C"), ({}, "CD")])
def test_an_interruption_starts_the_precharge_again(tables, next_cycle):
    path = Path(**tables)
    path.run(4)
    path.path.interrupt()
    assert path.run(0.25) == [(next_cycle, 0.25)]


def test_a_trip_time_that_starts_before_the_precharge_keeps_it_from_starting():
    path = Path(**CONTACTOR)
    path.run(0.25, holds={"held": ("charge",)})
    assert (path.path.connecting, path.path.charge_reasons) == (True, ("held",))
    assert path.run(1, EMPTY) == [("CM", 1)]


def test_the_contactor_stays_closed_for_a_look_at_the_load():
    path = Path(gpio={"contactor": 9})
    path.run(1)
    path.run(0.25, trips=[Trip.SHORT_CIRCUIT])
    assert path.run(3, load_present=True) == [("CM", 1.75), ("M", 1), ("CM", 0.25)]


@pytest.mark.parametrize(
    ("through_shunt", "current_a", "last"),
    [(True, -2.5, "D"), (True, -2.51, "CD"), (False, -2.0, "D"), (False, -2.01, "CD")],
)
def test_the_hosts_draw_passes_no_diode(through_shunt, current_a, last):
    # 20 W at 40 V are 0.5 A.
    host = {"host_draw_w": 20.0, "host_through_shunt": through_shunt}
    path = Path(host=host, switches={"diode_bypass_a": 2})
    assert path.run(2, COLD, current_a)[-1][0] == last


@pytest.mark.parametrize(("current_a", "last"), [(2.0, "C"), (2.01, "CD")])
def test_a_host_that_draws_less_than_declared_closes_no_discharge_fet(current_a, last):
    host = {"host_draw_w": 100.0, "host_through_shunt": True}
    path = Path(host=host, switches={"diode_bypass_a": 2})
    assert path.run(2, FINE, current_a, {"held": ("discharge",)})[-1][0] == last


@pytest.mark.parametrize(("current_a", "last"), [(-0.59, "CDM"), (-0.61, "CDP")])
def test_the_hosts_draw_passes_no_precharge_resistor(current_a, last):
    path = Path(host={"host_draw_w": 20.0, "host_through_shunt": True}, **CONTACTOR)
    assert path.run(3, current_a=current_a)[-1][0] == last


@pytest.mark.parametrize(("current_a", "last"), [(-5.0, "D"), (-5.01, "CD")])
def test_with_no_voltage_the_hosts_draw_counts_as_at_one_volt(current_a, last):
    host = {"host_draw_w": 3.0, "host_through_shunt": True}
    path = Path(host=host, switches={"diode_bypass_a": 2})
    assert path.run(2, COLD, current_a, cell_v=[0.0] * 10)[-1][0] == last


def trickling():
    # It counts from 1.5 s on, with the 1.7 A that are clear of the offset, up to 18 As.
    path = Path(leaks=True, gpio={"contactor": 9}, soc={"rest_current_a": 1})
    assert path.run(12.25, current_a=1.8, holds=NO_CHARGE) == [("DM", 12), ("", 0.25)]
    return path


def test_a_trickle_opens_everything_for_five_seconds():
    path = trickling()
    assert path.path.charge_reasons == ("held", "switch_check")
    assert path.path.discharge_reasons == ("switch_check",)
    assert path.run(30, current_a=1.8, holds=NO_CHARGE) == [("", 4.75), ("DM", 25.25)]
    assert path.faults == []


def test_a_trickle_that_stops_in_two_checks_is_a_failed_switch():
    path = trickling()
    assert path.run(5, holds=NO_CHARGE) == [("", 4.75), ("DM", 0.25)]
    assert path.run(5.5, current_a=1.8, holds=NO_CHARGE) == [("DM", 5.25), ("", 0.25)]
    assert path.run(8, holds=NO_CHARGE) == [("", 8)]
    assert path.faults == ["charge_switch_failed"]


def test_a_missing_sample_closes_nothing_whatever_the_host_draws():
    path = Path(host={"host_draw_w": 20.0, "host_through_shunt": True})
    assert path.run(1, current_a=None) == [("", 1)]


@pytest.mark.parametrize(
    ("current_a", "precharge_s"), [(-0.054, 1.5), (-0.055, 1.5), (-0.056, 5.25)]
)
def test_precharge_goes_on_while_the_inrush_would_trip_and_there_is_time(current_a, precharge_s):
    # Ten cells of 7.5 mΩ make 70 % of 20.2 A from 1.06 V, which 53 mA drop, and 2 mA are error.
    tables = CONTACTOR | {"precharge": {"resistor_ohm": 20, "timeout_s": 6}}
    path = Path(**tables, limits={"short_circuit_a": 20.2})
    shown = dict(path.run(8, current_a=current_a))
    assert (shown["CDP"], path.faults) == (pytest.approx(precharge_s, abs=0.25), [])


def test_with_fets_alone_the_discharge_switch_closes_after_the_precharge():
    assert Path(**FETS_ALONE).run(4) == [("C", 0.5), ("CP", 1.75), ("CDP", 0.5), ("CD", 1.25)]


def test_with_fets_alone_the_resistor_is_turned_off_in_time():
    path = Path(**FETS_ALONE)
    path.run(0.5)
    shown = path.run(5, current_a=-2.0)
    assert (shown, path.faults) == ([("CP", 3), ("C", 2)], ["precharge_failed"])


def test_with_fets_alone_no_precharge_goes_on_unseen():
    path = Path(**FETS_ALONE)
    assert path.run(1) + path.run(1, current_a=None) == [("C", 0.5), ("CP", 0.5), ("C", 1)]


def test_with_fets_alone_a_discharge_switch_that_is_seen_closed_proves_no_precharge():
    assert Path(**FETS_ALONE).run(4, switches=Switches(True, True))[1:] == [("CP", 3), ("C", 0.5)]


def test_with_fets_alone_a_charge_spares_the_diode_and_needs_no_precharge():
    path = Path(**FETS_ALONE, switches={"diode_bypass_a": 1})
    assert path.run(4, current_a=2.0, holds={"held": ("discharge",)}) == [("C", 1), ("CD", 3)]
    assert path.run(1, current_a=2.0) == [("CD", 1)]


@pytest.mark.parametrize(
    ("holds", "fault"), [({}, "precharge_failed"), ({"held": BOTH}, "discharge_switch_failed")]
)
def test_with_fets_alone_the_resistors_current_is_no_leak_while_it_is_on(holds, fault):
    path = Path(leaks=True, **FETS_ALONE)
    path.run(1, holds=holds)
    path.run(3, current_a=-2.0, holds=holds)
    assert path.faults == [fault]


def test_without_relays_nothing_is_said_of_them():
    path = Path()
    path.run(1)
    assert path.path.readings == {}


def test_a_discharge_switch_that_reads_closed_before_its_turn_skips_no_trip_time():
    path = Path(**CONTACTOR)
    assert path.run(0.25) == [("C", 0.25)]
    path.run(0.25, EMPTY, switches=Switches(True, True))
    assert path.path.discharge_reasons == ("cell_undervoltage",)


@pytest.mark.parametrize("tables", [{"gpio": {"contactor": 9}}, CONTACTOR])
def test_a_charger_on_its_own_port_spares_the_diode_behind_the_open_main_contactor(tables):
    path = Path(**tables | {"gpio": tables["gpio"] | {"charge_contactor": 11}})
    assert path.run(3, EMPTY, 5.0) == [("CH", 1), ("CDH", 2)]
    assert path.run(1, EMPTY) == [("CH", 1)]


@pytest.mark.parametrize(("current_a", "last"), [(-0.4, "D"), (-0.41, "CD")])
def test_the_bypass_is_on_by_default_from_four_percent_of_the_rating(current_a, last):
    assert Path(soc={"current_offset_a": 0.01}).run(2, COLD, current_a)[-1][0] == last


BY_CHIP = {
    "afe": {"chip": "bq76952", "shunt_mohm": 1, "thermistors": [1]},
    "precharge": {"resistor_ohm": 20},
}


def test_a_load_that_is_not_near_by_the_chips_time_out_gets_a_pause_and_another_burst():
    path = Path(**BY_CHIP)
    assert path.run(0.75) == [("C", 0.5), ("CD", 0.25)]
    assert path.run(2.25, load_share=0.94, predischarged_s=1.0) == [("CD", 2), ("C", 0.25)]
    assert path.run(0.75) == [("C", 0.5), ("CD", 0.25)]
    assert path.run(1, load_share=0.96, predischarged_s=1.0) == [("CD", 1)]
    assert (path.path.charge_reasons, path.path.discharge_reasons) == ((), ("precharge",))
    assert path.run(1, load_share=1.0) == [("CD", 1)]
    assert (path.path.discharge_reasons, path.faults) == ((), [])


def test_a_short_behind_the_chips_resistor_opens_discharge_alone_at_once():
    path = Path(**BY_CHIP)
    path.run(0.75)
    assert path.run(0.25, load_share=0.0, predischarged_s=0.25) == [("C", 0.25)]
    assert path.faults == ["precharge_failed"]
