"""The combining rules, on statuses with plain numbers."""

import copy
import struct
from functools import cache

import pytest

from bms.bank.combiner import Combiner
from bms.bank.freshness import Freshness
from bms.links.bank_feed import BankFeed
from bms.links.inverter.frames import frames_now
from bms.links.jbd import link as jbd
from bms.links.jbd.frames import Request as JbdRequest
from bms.links.rs485 import alarms, replies
from bms.links.web.headline import summary
from bms.links.web.metrics import metrics
from bms.settings.bank import Bank, Member, as_one
from bms.settings.links import Can, Links
from bms.settings.ratings import ratings_of
from bms.testing import Bench
from tests.support import make_pack

COLD = {"name": "discharge_undertemperature", "blocks": ["discharge"], "cause": "", "locked": False}


@cache
def template():
    bench = Bench("bank-15s", "direct", cycle_s=1)
    bench.step(do="rest", duration_s=10)
    return bench.status


def pack(amps=0.0, charge_a=50.0, stage="bulk", stage_v=51.3, protective_v=53.0, **keys):
    status = copy.deepcopy(template()) | {"current_a": amps, "soh": 100, "ratings": None} | keys
    status["limits"] |= {"protective_v": protective_v, "idle_v": 50.0}
    status["limits"]["charge"]["current_a"] = charge_a
    status["limits"]["discharge"]["current_a"] = 50.0
    status["charging"] |= {"stage": stage, "voltage_v": stage_v}
    return status


class Two:
    """100 Ah and 300 Ah, each of which its pack file lets charge at 50 A."""

    def __init__(self, saved=None, disconnected=False):
        packs = [make_pack("generic-lfp", 15, ah, charge={"current_a": 50}) for ah in (100, 300)]
        self.members = Member("a", packs[0]), Member("b", packs[1], disconnected=disconnected)
        self.whole = as_one(packs, "bank", Links())
        self.combiner, self.now_s = Combiner(Bank(self.members, self.whole, 30), 0, saved or {}), 0

    def run(self, *statuses, seconds=1):
        for _ in range(seconds):
            self.now_s += 1
            for member, status in zip(self.members, statuses, strict=True):
                if status:
                    self.combiner.hear(member, status | {"time_s": self.now_s}, self.now_s)
            self.status = self.combiner.update(self.now_s)
        return self

    def frames(self):
        return frames_now(self.status, self.combiner.whole, Can(profile="pylontech"))

    @property
    def told(self):
        """Charge voltage, charge current and discharge current, as on the wire."""
        return tuple(n / 10 for n in struct.unpack("<Hhh", self.frames()[0x351][:6]))

    @property
    def soc(self):
        return self.frames()[0x355][0]


def test_before_the_shares_are_known_one_pack_might_take_it_all():
    assert Two().run(pack(), pack(charge_a=20)).told == (51.3, 18, 18 / 20 * 50)


def test_the_limit_nears_the_total_at_which_the_larger_share_reaches_its_own():
    bank = Two()
    for total_a in [0, 40] * 5:
        bank.run(pack(0.75 * total_a), pack(0.25 * total_a), seconds=3)
    assert bank.run(pack(), pack(), seconds=3).told[1] == pytest.approx(45 / 0.75, abs=0.3)
    warmer = pack(temperature_c=[35.0] * 3)
    assert bank.run(pack(), warmer).told[1] == 45


def test_a_step_that_one_pack_reports_late_teaches_nothing_wrong():
    bank = Two().run(pack(), pack(), seconds=3).run(pack(30), pack())
    bank.run(pack(30), pack(10), seconds=2)
    assert [p["share"] for p in bank.status["packs"]] == [(1 + 0.75) / 2, (1 + 0.25) / 2]


def test_a_pack_past_its_limit_brings_the_total_down():
    assert Two().run(pack(40, charge_a=20), pack(40)).told[1] == 80 * 18 / 40


def test_what_the_packs_exchange_uses_up_the_allowance():
    assert Two().run(pack(30), pack(-30)).told[1:] == (15, 15)


def test_a_heavy_charge_leaves_the_discharge_limit_alone():
    assert Two().run(pack(45), pack(45)).told[2] == 45


def test_a_pack_that_asks_for_nothing_stops_the_charge_unless_its_switch_is_open():
    assert Two().run(pack(-5, charge_a=0), pack(30)).told[:2] == (50.0, 0)
    off = pack(charge_a=0, protective_v=48.0, charge_switch=False, charge_reasons=["cold"])
    assert Two().run(off, pack()).told[:2] == (51.3, 45)


def test_the_highest_stage_is_sent_unless_a_pack_protects_a_cell():
    floating = {"stage": "float", "stage_v": 50.6}
    assert Two().run(pack(**floating), pack()).told[0] == 51.3
    assert Two().run(pack(**floating, protective_v=50.9), pack()).told[0] == 50.9
    assert Two().run(pack(**floating), pack(**floating)).told[0] == 50.6


def test_the_charge_ends_once_every_pack_rests():
    resting = pack(charge_a=5, stage="rest")
    assert Two().run(resting, pack(stage="absorption")).told[1] == 4.5
    assert Two().run(resting, resting).told[1] == 0


def test_the_inverter_is_asked_to_bring_its_bus_to_a_pack_that_waits():
    waiting = pack(pack_v=46.0, charge_switch=False, charge_reasons=["bus_voltage"])
    assert Two().run(waiting, waiting).told[:2] == (45.5, 0)
    beside = Two().run(waiting, pack())
    assert (beside.told[0], beside.status["faults"][0]["name"]) == (51.3, "pack_waiting")


@pytest.mark.parametrize(("socs", "sent"), [((20, 60), 50), ((98.5, 100), 99), ((100, 100), 100)])
def test_soc_is_weighted_and_full_only_when_all_are(socs, sent):
    assert Two().run(pack(soc=socs[0]), pack(soc=socs[1])).soc == sent


def test_one_packs_alarm_is_a_warning_unless_all_have_it():
    cold = pack(faults=[COLD], discharge_switch=False)
    assert Two().run(cold, pack()).frames()[0x359][:4] == bytes([0, 0, 0x10, 0])
    assert Two().run(cold, cold).frames()[0x359][:4] == bytes([0x10, 0, 0, 0])


def test_nothing_is_sent_until_all_are_heard_or_the_wait_is_over():
    assert Two().run(None, None, seconds=100).frames() == {}
    bank = Two().run(pack(), None, seconds=29)
    assert bank.frames() == {}
    assert bank.run(pack(), None).told[1] == 45


@pytest.mark.parametrize(
    ("instead", "why"),
    [
        (None, "gone silent"),
        ({"stale": True}, "no valid measurement"),
        ({"current_a": float("nan")}, "no usable current_a"),
        ({"cell_v": [3.3] * 16}, "16 cells, and its pack file 15"),
    ],
)
def test_a_pack_drops_out_and_comes_back(instead, why):
    one, other = pack(soc=20), pack(soc=60, charged_wh=500)
    bank = Two().run(one, other).run(one, instead and other | instead, seconds=6)
    (fault,) = bank.status["faults"]
    assert (bank.soc, bank.status["charged_wh"], fault["name"]) == (20, 500, "pack_silent")
    assert why in fault["cause"]
    assert (bank.run(one, other).soc, bank.status["faults"]) == (50, [])


def names(bank):
    return [fault["name"] for fault in bank.status["faults"]]


def says(cell="generic-lfp", series=15, amps=50, ah=100):
    return ratings_of(make_pack(cell, series, ah, charge={"current_a": amps}))


def test_a_silent_packs_last_limit_stays_as_a_ceiling_also_over_a_restart():
    bank = Two().run(pack(), pack(charge_a=7.5, charged_wh=500))
    assert bank.told[1] == 6.7
    assert bank.run(pack(5), None, seconds=600).told[1] == 6.7
    again = Two(bank.combiner.roll.remembered()).run(pack(5), None, seconds=40)
    assert (again.told[1], again.status["charged_wh"]) == (6.7, 500)


def test_the_offer_does_not_rise_when_a_pack_that_is_fed_by_the_other_falls_silent():
    bank = Two().run(pack(-30), pack(30))
    assert bank.run(pack(-30), None, seconds=20).told[1] == 15


def test_a_silent_pack_that_asked_for_nothing_stops_the_charge_until_it_is_removed():
    bank = Two().run(pack(), pack(charge_a=0)).run(pack(), None, seconds=20)
    level, text, advice = summary(bank.status)
    assert (bank.told[1], level) == (0, "fault")
    assert text == "The bank has stopped charging because b does not answer."
    assert "disconnected = true" in advice
    without = Two(bank.combiner.roll.remembered(), disconnected=True).run(pack(), None)
    assert (without.told[1], names(without)) == (45, [])
    assert without.run(pack(), pack(charge_a=10)).told[1] == 9
    assert without.run(pack(), None, seconds=20).told[1] == 9
    assert names(without) == ["pack_silent"]


@pytest.mark.parametrize(
    ("reasons", "faults", "charge_a"),
    [
        (["held_by_operator"], [], 45),
        (["short_circuit"], [COLD | {"name": "x", "blocks": ["charge"], "locked": True}], 45),
        # It may close again unheard, and C/20 is all that a cold cell takes.
        (["charge_undertemperature"], [], 15),
        (["held_by_mqtt"], [], 15),
        (["held_by_operator"], [COLD | {"name": "outputs_ignored"}], 15),
    ],
)
def test_only_a_pack_that_stays_off_the_bus_limits_nothing(reasons, faults, charge_a):
    off = pack(charge_a=0, charge_switch=False, charge_reasons=reasons, faults=faults)
    assert Two().run(pack(), off).run(pack(), None, seconds=20).told[1] == charge_a


@pytest.mark.parametrize("ratings", [None, says("generic-nmc")])
def test_another_chemistry_under_a_wrong_copy_does_not_set_the_voltage(ratings):
    nmc = pack(stage_v=63.0, protective_v=63.5, ratings=ratings)
    bank = Two().run(nmc, None, seconds=40)
    assert (bank.told[0], bank.status["charging"]["voltage_v"]) == (51.3, 51.3)
    assert ("pack_mismatch" in names(bank)) == bool(ratings)


def test_a_pack_is_held_to_the_lower_of_its_own_rating_and_its_copys():
    small = pack(charge_a=10, ratings=says(amps=10))
    bank = Two().run(pack(), small).run(pack(), None, seconds=20)
    assert bank.told[1] == 9
    assert "charge_a is 10, not 50" in bank.status["faults"][-1]["cause"]
    large = pack(charge_a=200, ratings=says(amps=200))
    assert Two().run(large, large).told[1] == 45


def test_a_pack_with_other_cells_is_not_counted_but_is_heeded():
    odd = pack(charge_a=10, cell_v=[3.3] * 14, ratings=says(series=14))
    assert Two().run(pack(), odd, seconds=40).told[:2] == (47.8, 9)


def test_a_pack_that_is_listed_twice_is_counted_once_even_as_it_restarts():
    one = pack(-20, run_id="1", charged_wh=500)
    bank = Two().run(one, one)
    for first, second in ((one | {"run_id": "2"}, None), (None, one | {"run_id": "2"})):
        for _ in range(8):
            status = bank.run(first, second).status
            assert (status["current_a"], status["charged_wh"]) == (-20, 500)
            assert names(bank) == ["pack_doubled"]
    assert bank.run(one, one | {"run_id": "3"}, seconds=8).status["current_a"] == -40


def test_the_headline_is_the_worst_thing_with_its_pack_and_cell():
    low = pack(faults=[COLD | {"name": "soc_low", "blocks": []}])
    dead = COLD | {"name": "dead_cell", "blocks": ["charge", "discharge"], "cell": 4}
    broken = pack(faults=[dead], charge_switch=False, discharge_switch=False)
    assert summary(Two().run(low, broken).status).text == (
        "B has stopped charging and discharging because cell 4 shows almost no voltage."
    )
    silent = Two().run(low, pack()).run(low, None, seconds=6)
    assert summary(silent.status).text == "The bank is working, but b does not answer."


def test_a_pack_that_is_switched_off_is_named_and_holds_no_energy():
    held = {f"{way}_reasons": ["held_by_operator"] for way in ("charge", "discharge")}
    off = pack(soc=90, energy_wh=9000, charge_switch=False, discharge_switch=False, **held)
    status = Two().run(pack(-10, soc=20, energy_wh=1000, pack_v=50), off).status
    assert summary(status).text == "The bank is working, but b is switched off."
    assert (status["soc"], status["energy_wh"], status["to_empty_s"]) == (20, 1000, 7200)
    assert Two().run(pack(25, soc=50), pack(25, soc=50)).status["to_full_s"] == 4 * 3600


def test_a_fault_is_not_over_because_its_pack_falls_silent():
    bank = Two().run(pack(), pack(faults=[COLD], discharge_switch=False))
    feed = BankFeed(bank.whole, lambda: bank.now_s, lambda: 0)
    feed.show(bank.status)
    lines = feed.show(bank.run(pack(), None, seconds=6).status)
    assert [line.partition(",")[0] for line in lines] == ["pack_silent"]
    assert "discharge_undertemperature, b: over" in feed.show(bank.run(pack(), pack()).status)


def test_what_a_silent_pack_feeds_the_others_comes_off_the_limit():
    bank = Two().run(pack(charge_a=10), None, seconds=30)
    for _ in range(60):
        bank.run(pack(bank.told[1] + 3, charge_a=10), None)
    assert bank.told[1] + 3 == pytest.approx(9, abs=0.3)


def test_charging_pauses_for_two_days_a_week_so_that_a_low_pack_can_join():
    waiting = pack(charge_switch=False, charge_reasons=["bus_voltage"])
    bank, offered = Two().run(waiting, pack()), []
    for hours in (11, 13, 59, 61, 179, 181):
        bank.now_s = 3600 * hours
        offered.append(bank.run(waiting, pack()).told[1])
    assert offered == [45, 0, 0, 45, 45, 0]
    low = pack()
    low["charging"]["force_charge"] = True
    assert bank.run(waiting, low).told[1] == 45


def test_with_every_pack_silent_no_current_is_offered():
    assert Two().run(pack(), pack()).run(None, None, seconds=6).told == (50.0, 0, 0)


def test_every_link_shows_the_whole_and_none_outlives_the_banks_loop():
    bank = Two().run(pack(10, soc=50, cell_v=[3.1] + [3.3] * 14), pack(20, soc=50, faults=[COLD]))
    feed = BankFeed(bank.whole, lambda: bank.now_s, lambda: 0)
    feed.show(bank.status)
    status = feed.status()
    values = replies.values(status, bank.whole)
    assert (values[:3], values[-6:]) == (b"\x0f\x0c\x1c", bytes.fromhex("030d40061a80"))
    assert alarms.system_alarms(status, bank.whole) == b"\x04\x00\x00\x00"
    assert jbd.Device(feed, 2).answer(JbdRequest(False, 3, b""))[6:8] == (3000).to_bytes(2)
    assert b'cellwarden_current_amperes{pack="bank"} 30.0' in metrics(status)
    assert not feed.hold("jbd", {"charge": False})
    bank.now_s += 4
    assert feed.status()["stale"]


def test_a_message_is_fresh_only_if_the_packs_clock_has_kept_up():
    age_s, never = Freshness().age_s, float("inf")
    assert [age_s(100, 7), age_s(101, 8), age_s(102, 8)] == [never, 0, never]
    # A backlog, and then the present.
    assert [age_s(120, 9), age_s(120, 27)] == [18, 0]
    # An old message, or a restart.
    assert [age_s(121, 2), age_s(121.1, 3), age_s(122, 4)] == [never, never, 0]


def test_a_path_that_stays_late_never_counts_as_fresh_and_drifting_clocks_do():
    late, drifting = Freshness(), Freshness()
    for second in range(100_000):
        late_s = late.age_s(second + 10 * (second > 100), second)
        drifted_s = drifting.age_s(1.0005 * second, second)
    assert (late_s, drifted_s) == pytest.approx((10, 0), abs=0.1)


@pytest.mark.parametrize("unfit", [{"soc": None}, {"stale": True}])
@pytest.mark.parametrize("heard_s", [0, 5])
def test_a_status_that_cannot_be_counted_lowers_the_ceilings_and_never_raises_them(unfit, heard_s):
    bank = Two().run(pack(), pack(), seconds=heard_s)
    bank.run(pack(), pack(charge_a=2, protective_v=51.0, faults=[COLD], **unfit), seconds=40)
    assert bank.told[:2] == (51.0, 1.8)
    assert bank.run(pack(), pack(**unfit)).told[:2] == (51.0, 1.8)
    assert names(bank) == [COLD["name"], "pack_silent"]


def test_a_pack_that_restarts_with_open_switches_does_not_stop_the_bank():
    booting = pack(charge_a=0, soc=None, charge_switch=False, discharge_switch=False)
    assert Two().run(pack(), pack()).run(pack(), booting, seconds=20).told == (51.3, 45, 45)


def test_a_silent_packs_danger_outlives_a_restart_of_the_bank():
    bank = Two().run(pack(), pack(faults=[COLD | {"name": "temperature_rise"}]))
    again = Two(bank.combiner.roll.remembered()).run(pack(), None, seconds=40)
    assert summary(again.status).text.startswith("The bank needs you now: b ")


def test_the_pack_that_a_doubled_table_was_meant_for_keeps_its_rating():
    large, small = (make_pack("generic-lfp", 15, 100, charge={"current_a": a}) for a in (50, 10))
    members = Member("a", large), Member("b", small)
    combiner = Combiner(Bank(members, as_one([large, small], "bank", Links()), 30), 0)
    for member in members:
        combiner.hear(member, pack(run_id="1"), 1)
    limit = combiner.update(1)["limits"]["charge"]
    assert (limit["current_a"], limit["reason"]) == (9, "pack_doubled")


def test_a_new_run_whose_start_went_unheard_is_not_taken_for_a_late_one():
    freshness = Freshness()
    for now_s in range(100):
        freshness.age_s(now_s, now_s, "first")
    assert [freshness.age_s(400 + s, 120 + s, "second") for s in range(3)][1:] == [0, 0]


@pytest.mark.parametrize(
    ("way", "reason", "text", "advice"),
    [
        ("discharge", "soc", "no discharging for now: the pack is nearly full or empty (b)", "It"),
        ("charge", "set_by_web", "no charging for now: set by web (b)", "Raise"),
        ("charge", "pack_waiting", "no charging for now: a pack is waiting to join", "two days"),
    ],
)
def test_a_limit_of_nothing_is_not_all_right(way, reason, text, advice):
    stopped = pack()
    stopped["limits"][way] |= {"current_a": 0, "reason": reason}
    found = summary(Two().run(pack(), stopped).status)
    assert (found.level, text in found.text, advice in found.advice) == ("warning", True, True)


def test_a_start_that_has_gone_stale_is_unknown():
    starting = pack(state="precharge")
    assert summary(Two().run(starting, starting).run(None, None, seconds=9).status).level == "stale"


@pytest.mark.parametrize(
    "odd",
    [
        {"pack_v": 1e-320},
        {"ratings": says() | {"cell_min_v": 2800}},
        {"faults": [COLD | {"name": "\ud800"}]},
        {"faults": [COLD]},
    ],
)
def test_an_odd_status_breaks_no_link(odd):
    bank = Two().run(pack(), pack()).run(pack(-10, **odd), pack(-10, **odd))
    feed = BankFeed(bank.whole, lambda: bank.now_s, lambda: 0)
    feed.show(bank.status)
    series = [line.rpartition(b" ")[0] for line in metrics(feed.status()).splitlines()]
    assert bank.told[0] == 51.3
    assert len(series) == len(set(series))
