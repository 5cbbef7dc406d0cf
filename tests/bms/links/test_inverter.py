"""The expected frames are captures of Pylontech, Eco-Worthy and Discover packs."""

import struct
from dataclasses import replace

import can
import cantools
import numpy as np
import pytest

from bms.links.feed import Feed
from bms.links.inverter import alarms
from bms.links.inverter.frames import frames, frames_now
from bms.settings.links import Can
from tests.bms.links.support import LinkedRig, cable, running
from tests.support import ROOT, Rig, make_pack, wait_for

hexed = bytes.fromhex
PACK = replace(make_pack("generic-lfp", 16, 200), name="Discover")


def encode(profile, limits=(53.2, 370, 370, 46), **changes):
    charge_v, charge_a, discharge_a, cutoff_v = limits
    status = {
        "limits": {"charge_v": charge_v}
        | {"charge": {"current_a": charge_a}, "discharge": {"current_a": discharge_a}},
        "charging": {"force_charge": False, "full_charge": False},
        "stale": False,
        "soc": 26.0,
        "soh": 100.0,
        "pack_v": 48.66,
        "current_a": 0.0,
        "temperature_c": [33.0],
        "cell_v": [3.274, 3.279],
        "faults": [],
    }
    return frames(status | changes, PACK, Can(profile=profile, cutoff_v=cutoff_v))


def padded(text):
    return hexed(text).ljust(8, b"\0")


def test_pylontech_frames_are_as_captured():
    assert encode("pylontech") == {
        0x351: padded("1402 740E 740E CC01"),
        0x355: padded("1A00 6400"),
        0x356: padded("0213 0000 4A01"),
        # The captured stack had 0x0A modules.
        0x359: padded("0000 0000 01 504E"),
        0x35C: padded("C000"),
        0x35E: padded("50594C4F4E202020"),
    }
    readings = {"soc": 90, "pack_v": 49.96, "current_a": -1.5, "temperature_c": [5.5]}
    sent = encode("pylontech", (53.2, 120, 160, 45), **readings)
    captured = ["1402B0044006C201", "5A006400", "8413F1FF3700"]
    assert [sent[0x351], sent[0x355], sent[0x356]] == list(map(padded, captured))


def test_victron_and_sma_frames_are_as_captured():
    sent = encode("victron", (58.4, 200, 200, 44.8), pack_v=52.41, temperature_c=[10.0, 11.3])
    captured = {0x351: "4802D007D007C001", 0x356: "791400007100", 0x373: "CA0CCF0C1B011C01"}
    captured |= {0x379: "C800", 0x370: "446973636F766572", 0x35A: "AAAAAA02AAAAAA02"}
    assert {key: sent[key] for key in captured} == {k: padded(v) for k, v in captured.items()}
    sent = encode("sma", (55.8, 282, 282, 43.2))
    assert (sent[0x351], sent[0x355]) == (hexed("2E02040B040BB001"), hexed("1A006400280AFFFF"))
    assert set(sent) == {0x351, 0x355, 0x356, 0x35A, 0x35E, 0x35F}


@pytest.mark.parametrize(
    ("name", "blocks", "pylontech", "sma"),
    [
        ("cell_overvoltage", ["charge"], "00000200", "AAAAAA02A6AAAA02"),
        ("charge_undertemperature", ["charge"], "00001000", "AAAAAA02AA9AAA02"),
        ("charge_overcurrent", ["charge"], "00000001", "AAAAAA02AAAAA902"),
        ("cell_undervoltage", ["discharge"], "00000400", "AAAAAA029AAAAA02"),
        ("short_circuit", ["discharge"], "80000000", "AAAA9A02AAAAAA02"),
        ("thermistor_open", ["charge", "discharge"], "00080000", "AAAA6A02AAAAAA02"),
        ("cell_spread", [], "00000000", "AAAAAA02AAAAAA01"),
        ("soc_low", [], "00000000", "AAAAAA02AAAAAA02"),
    ],
)
def test_faults_become_the_documented_flags(name, blocks, pylontech, sma):
    status = {"stale": False, "faults": [{"name": name, "blocks": blocks}]}
    assert (alarms.pylontech(status, {}), alarms.sma(status, {})) == (hexed(pylontech), hexed(sma))


@pytest.mark.parametrize(
    ("force", "full", "charge_a", "flags"),
    [(True, False, 9, 0xF0), (False, True, 9, 0xC8), (True, True, 0.09, 0x40)],
)
def test_a_charge_is_asked_for_only_while_it_is_allowed(force, full, charge_a, flags):
    charging = {"force_charge": force, "full_charge": full}
    assert encode("pylontech", (53.2, charge_a, 9, 46), charging=charging)[0x35C][0] == flags


def test_limits_round_down():
    assert encode("sma", (53.29, 1.99, 0.09, 46))[0x351] == hexed("1402 1300 0000 CC01")


@pytest.mark.parametrize("profile", ["pylontech", "sma", "victron"])
def test_the_dbc_decodes_every_frame(profile):
    dbc = cantools.database.load_file(ROOT / "config" / "can" / "cellwarden.dbc")
    decoded = {key: dbc.decode_message(key, data) for key, data in encode(profile).items()}
    assert list(decoded[0x351].values()) == pytest.approx([53.2, 370, 370, 46])
    assert list(decoded[0x356].values()) == pytest.approx([48.66, 0, 33])


def test_a_stalled_loop_sends_no_current_and_a_little_over_the_present_voltage():
    rig = LinkedRig({"can": {"profile": "victron"}}, plant={"cell_v": 3.8}).run(10)

    def limits():
        sent = frames(rig.feed.status(), rig.pack, rig.pack.links.can)
        return struct.unpack("<Hhh", sent[0x351][:6])

    assert min(limits()) > 0
    rig.plant.sleep(3.5)
    assert limits() == (pytest.approx(13 * 38.3, abs=1), 0, 0)


def obey(rig, charging, within_s):
    """An inverter that knows only frame 0x351. Returns the current limits that it was given."""
    given = []
    for _ in rig.cycles(within_s):
        sent = frames(rig.feed.status(), rig.pack, rig.pack.links.can)
        volts, in_a, out_a, _ = (value / 10 for value in struct.unpack("<HhhH", sent[0x351]))
        rig.connect(charger_a=in_a, charger_v=volts) if charging else rig.connect(load_a=out_a)
        given.append(in_a if charging else out_a)
        if (
            sent[0x355][0] in ((100,) if charging else (0, 1))
            and abs(rig.last.measurement.current_a) < 0.6
        ):
            return np.array(given)
    raise AssertionError(f"stuck at {rig.last.soc} with {rig.last.limits}")


@pytest.mark.parametrize(
    "cell", [pytest.param("generic-nmc", marks=pytest.mark.long), "generic-lfp"]
)
@pytest.mark.long
def test_an_inverter_fills_and_empties_an_unbalanced_pack(cell):
    rig = LinkedRig(
        {"can": {"profile": "pylontech"}},
        {"cell": cell, "series": 15},
        cycle_s=1.0,
        plant={"soc_percent": 80, "resistance_spread_percent": 5},
        cell=[{"number": 2, "soc_percent": 86}, {"number": 9, "soc_percent": 76}],
        sensors={"voltage_noise_v": 0.0005, "current_noise_a": 0.02},
    ).run(5)
    charge = obey(rig, True, 7200)
    assert rig.cells.soc.max() > 0.98
    discharge = obey(rig, False, 7200)
    assert rig.cells.soc.min() < 0.03
    assert rig.raised == []
    for limit in (charge, discharge):
        # Past its peak, it never climbs back by more than 5 % of the rated current.
        after = limit[limit.argmax() :]
        assert (after - np.minimum.accumulate(after)).max() <= 0.5


@pytest.mark.parametrize(
    ("series", "table", "said"),
    [
        (13, 'profile = "sma"', "cut-off voltage, 37.7 V, is outside the 41 to 48 V"),
        (7, 'profile = "sma"', "charge voltage, 29.4 V, is outside the 41 to 63 V"),
        (10, 'profile = "pylontech"', "charge voltage, 42.0 V, is outside"),
        (13, 'profile = "sma"\ncutoff_v = 30', "must lie between the under-voltage trip, 36.4 V"),
        (13, 'profile = "sma"\ncutoff_v = 42', None),
    ],
)
def test_check_names_voltages_that_a_profile_does_not_take(bms, tmp_path, series, table, said):
    pack = f'format = 1\n[pack]\ncell = "generic-nmc"\nseries = {series}\n[links.can]\n{table}'
    (tmp_path / "pack.toml").write_text(pack)
    result = bms("check", tmp_path / "pack.toml")
    assert said in result.out + result.err if said else "Note" not in result.out


def test_a_running_bms_broadcasts_and_ends_on_zero_limits(tmp_path):
    ours, theirs = tmp_path / "ours", tmp_path / "theirs"
    links = f'[links.can]\nprofile = "sma"\ninterface = "slcan"\nchannel = "{ours}"'
    with (
        cable(ours, theirs),
        can.Bus(str(theirs), "slcan", ignore_config=True, sleep_after_open=0) as bus,
        running(tmp_path, links) as bms,
    ):

        def hears(flowing):
            while message := bus.recv(0.1):
                assert not message.is_extended_id
                if message.arbitration_id == 0x351 and any(message.data[2:6]) == flowing:
                    return True
            return False

        wait_for(lambda: hears(True))
        bms.process.terminate()
        wait_for(lambda: hears(False))
        assert bms.process.wait(30) == 0


@pytest.mark.parametrize("age_s", [0, 60])
def test_the_simulated_inverter_hears_what_the_link_would_send(age_s):
    rig = Rig(make_pack())
    rig.run(5)
    feed = Feed(rig.pack, lambda: rig.last.time_s + age_s, lambda: 0.0, {})
    feed.publish(rig.last, lambda command: True)
    assert feed.offer()["stale"] == bool(age_s)
    for profile in ("pylontech", "sma", "victron"):
        can = Can(profile=profile)
        assert frames_now(feed.offer(), rig.pack, can) == frames_now(feed.status(), rig.pack, can)
