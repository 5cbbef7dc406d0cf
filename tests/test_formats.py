"""Files as users stored them. Never edit a sample of a released format; add a folder."""

import shutil

import pytest

from bms.service import bank_state
from bms.settings.bank_file import load_bank
from bms.settings.pack_file import load_pack
from bms.storage import wiring
from bms.storage.recovery import recall
from tests.support import ROOT, read_rows

FORMATS = ROOT / "tests" / "formats"
# A folder holds only the files whose format has reached its number.
SAMPLES = sorted(file.parent for file in FORMATS.glob("*/pack.toml"))
DATABASES = sorted(file.parent for file in FORMATS.glob("*/state.db"))


@pytest.mark.parametrize("folder", SAMPLES, ids=lambda folder: folder.name)
def test_pack_cell_and_scenario_files_still_work(bms, folder):
    assert bms("sim", folder / "scenario.toml").status == 0


@pytest.mark.parametrize("folder", SAMPLES, ids=lambda folder: folder.name)
def test_a_run_log_still_replays(bms, folder):
    result = bms("replay", folder / "run.csv", "--config", folder / "pack.toml", "--json")
    stored = read_rows(folder / "run.csv")[-1]
    assert result.json["soc_end"] == pytest.approx(float(stored["SOC / %"]), abs=0.5)


def test_a_log_from_a_later_release_is_refused(bms, tmp_path):
    text = (SAMPLES[0] / "run.csv").read_text().replace(",1\n", ",99\n")
    (tmp_path / "run.csv").write_text(text)
    assert "Upgrade" in bms("replay", tmp_path / "run.csv", "--cell", "generic-nmc").err


@pytest.mark.parametrize("folder", DATABASES, ids=lambda folder: folder.name)
def test_a_state_database_still_opens_whole(bms, folder, tmp_path):
    shutil.copy(folder / "state.db", tmp_path)
    pack = SAMPLES[0] / "pack.toml"
    memory, _ = recall(tmp_path / "state.db", load_pack(str(pack)))
    assert memory.socs.value.mean() == pytest.approx(0.6, abs=0.01)
    assert memory.totals.charged_ah > 0
    assert [fault.name for fault in memory.latches.faults] == ["charge_overcurrent"]
    events = bms("events", "--state-dir", tmp_path, "--json").json["events"]
    (fault,) = [event for event in events if event["name"] == "charge_overcurrent"]
    bms("events", "--state-dir", tmp_path, "--export", fault["id"], "--out", tmp_path / "f.csv")
    replayed = bms("replay", tmp_path / "f.csv", "--config", pack, "--json")
    assert replayed.json["cells"] == 13


def test_a_copy_of_the_locks_still_opens_whole(tmp_path):
    shutil.copy(FORMATS / "1" / "state-locks.json", tmp_path)
    latches = recall(tmp_path / "state.db", load_pack(str(SAMPLES[0] / "pack.toml")))[0].latches
    assert [(f.name, f.locked) for f in latches.faults] == [("charge_overcurrent", True)]
    assert latches.holds == {"operator": ("charge", "discharge")}
    assert latches.repeats == {"charge_overcurrent": 0}


def test_a_stored_history_still_reads(bms, tmp_path):
    """The sample drew 0.06 A from 13 cells at about 3.9 V for 26 hours, and then charged."""
    shutil.copy(FORMATS / "2" / "state.db", tmp_path)
    stored = bms("history", "--state-dir", tmp_path, "--days", 36_500, "--json").json
    assert sum(day["discharged_wh"] for day in stored["days"]) == pytest.approx(79, rel=0.03)
    point = stored["points"][5]
    assert (point["current_a"], len(point["cell_v"])) == (-0.06, 13)
    assert (point["pack_v"], point["soc"]) == pytest.approx((13 * 3.95, 72), rel=0.03)


@pytest.mark.parametrize("folder", SAMPLES, ids=lambda folder: folder.name)
def test_every_table_of_a_pack_file_still_loads(bms, folder):
    assert bms("check", folder / "full-pack.toml").status == 0


@pytest.mark.parametrize("folder", SAMPLES, ids=lambda folder: folder.name)
def test_every_kind_of_step_still_runs(bms, folder):
    assert bms("sim", folder / "full-scenario.toml").status == 0


@pytest.mark.parametrize("folder", SAMPLES, ids=lambda folder: folder.name)
def test_an_end_state_still_resumes(bms, folder):
    result = bms("sim", folder / "scenario.toml", "--resume", folder / "end.json", "--json").json
    assert (result["soc_start"], result["truth"]["soh"]) == pytest.approx((58.5, 98.8), abs=0.1)


@pytest.mark.parametrize("folder", SAMPLES, ids=lambda folder: folder.name)
def test_a_saved_wiring_still_opens(folder):
    saved = wiring.read(folder)
    assert saved.chips == (wiring.Chip("bq76940", 1, 0x08, True),)
    pins = {"contactor": 17, "heater": 5, "heartbeat": 22}
    assert saved.gpio == wiring.Pins(None, pins, ("heater",))


@pytest.mark.parametrize("folder", SAMPLES, ids=lambda folder: folder.name)
def test_a_bank_file_still_loads(folder):
    bank = load_bank(str(folder / "bank.toml"))
    assert [member.mqtt_id for member in bank.members] == [None, "shed"]
    assert (bank.whole.capacity_ah, bank.whole.links.can.profile) == (24, "pylontech")


def test_a_banks_state_still_opens_whole():
    (known,) = bank_state.recall(FORMATS / "1" / "bank-state.json").values()
    assert (known.ceilings_a["charge"], known.totals["charged_wh"]) == (6.75, 500)
    assert (known.ratings.cell_charge_v, known.protective_v) == (3.42, 53)
