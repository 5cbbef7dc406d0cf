import gzip
import random
import sqlite3
from contextlib import closing

import pytest

from bms.control.commands import Report
from bms.errors import InputError
from bms.safety import signals
from bms.storage import database
from bms.storage.recorder import Recorder
from bms.storage.recovery import recall
from hal.errors import HardwareError
from tests.support import Rig, make_pack, read_rows


class Recorded(Rig):
    """The recorder is called in line, and the wall clock is the test's."""

    def __init__(self, path, pack=None, **scenario):
        self.path, self.wall_s = path, 1.8e9
        super().__init__("direct", pack, **scenario)

    def start(self, memory=None):
        memory, self.note = recall(self.path, self.pack)
        super().start(memory)
        self.recorder = Recorder(self.path, self.pack, 3, lambda: self.wall_s, self.loop.submit)

    def _publish(self, snapshot):
        super()._publish(snapshot)
        self.recorder.record(snapshot)

    def stop(self):
        self.loop.stop(self.plant.now_s())
        self.loop.publish(self.plant.now_s())
        self.recorder.close(self.plant.now_s())
        return self

    def sql(self, statement):
        return self.recorder._writer._connect().execute(statement)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "state.db"


def test_soc_totals_and_locks_survive(path):
    tables = {"cell": "generic-lfp", "limits": {"retries": 0}}
    rig = Recorded(path, tables, cycle_s=1.0, plant={"soc_percent": 99.8})
    rig.connect(load_a=10).run(600).connect(charger_a=25).run(3).connect().run(900).stop()
    before = rig.last
    rig.start()
    after = rig.run(1).stop().last
    assert after.soc.value == pytest.approx(before.soc.value, abs=1e-5)
    assert after.soc.high - after.soc.low < 0.2
    assert after.totals == before.totals
    assert after.health.resistance_sd == pytest.approx(before.health.resistance_sd)
    assert before.health.resistance_sd.max() < 0.2
    assert after.totals.discharged_ah == pytest.approx(10 / 6, rel=0.01)
    assert after.totals.discharged_wh == pytest.approx(10 / 6 * 13 * 3.27, rel=0.02)
    assert after.totals.cycles(10) == pytest.approx(1 / 12, rel=0.02)
    assert [(f.name, f.locked) for f in after.faults] == [("charge_overcurrent", True)]


def test_a_cleared_lock_stays_cleared(path):
    rig = Recorded(path, {"limits": {"retries": 0}}).connect(charger_a=25).run(3)
    rig.command("clear").run(0.25)
    assert not any(fault.locked for fault in recall(path, rig.pack)[0].latches.faults)
    rig.stop()


def test_other_cells_keep_the_locks_but_not_the_soc(path):
    Recorded(path, {"limits": {"retries": 0}}).connect(charger_a=25).run(3).stop()
    memory, note = recall(path, make_pack(series=12))
    assert (memory.socs, len(memory.latches.faults), "from the voltage" in note) == (None, 1, True)


def test_a_fault_keeps_a_minute_before_and_ten_seconds_after_and_replays(path, bms, tmp_path):
    rig = Recorded(path).connect(load_a=5).run(100).set_temperature(-25).run(30).stop()
    folder = ("--state-dir", tmp_path)
    events = bms("events", *folder, "--json").json["events"]
    fault = next(event for event in events if event["name"] == "discharge_undertemperature")
    assert bms("events", *folder, "--export", fault["id"], "--out", tmp_path / "f.csv").status == 0
    times = [float(row["Test Time / s"]) for row in read_rows(tmp_path / "f.csv")]
    assert (times[0], times[-1], len(times)) == (fault["time_s"] - 60, fault["time_s"] + 10, 281)
    replayed = bms("replay", tmp_path / "f.csv", "--cell", "generic-nmc", "--json").json["faults"]
    assert [(f["name"], f["time_s"]) for f in replayed] == [
        (n, fault["time_s"]) for n in rig.raised
    ]
    assert "discharge_undertemperature (blocks discharge)" in bms("events", *folder).out
    assert bms("events", *folder, "--export", 1).status == 2


def test_the_minute_before_is_on_disk_with_the_fault_itself(path):
    rig = Recorded(path).run(70).inject("short_circuit").run(0.25)
    event = next(e for e in database.read_events(path, 5) if e["name"] == "short_circuit")
    assert len(gzip.decompress(database.read_capture(path, event["id"])).splitlines()) == 242
    rig.stop()


@pytest.mark.long
def test_a_healthy_pack_commits_less_than_twice_a_minute(path, monkeypatch):
    rig, writes = Recorded(path, cycle_s=1.0).run(10), []
    monkeypatch.setattr(rig.recorder._writer, "write", lambda *arguments: writes.append(1))
    rig.run(3600)
    assert len(writes) == 72
    rig.stop()


def test_the_size_is_bounded_and_warnings_never_push_out_a_faults_capture(path, monkeypatch):
    monkeypatch.setattr(database, "MOST_EVENTS", 60)
    monkeypatch.setattr(database, "MOST_CAPTURES", {True: 2, False: 3})
    rig = Recorded(path, cycle_s=20.0).run(40).inject("short_circuit").run(20).repair()
    for _ in range(40):
        rig.loop.submit(Report(signals.OVERRUN, "late"))
        rig.run(620)
    # The short circuit is kept besides.
    assert rig.sql("SELECT count(*) FROM events").fetchone() == (61,)
    assert rig.sql("SELECT count(*), sum(blocking) FROM captures").fetchone() == (4, 1)
    rig.stop()


@pytest.mark.parametrize(
    ("pragma", "cause"), [("query_only = 1", "readonly"), ("max_page_count = 1", "disk is full")]
)
def test_a_refusing_disk_warns_and_nothing_is_lost_once_it_is_back(
    path, monkeypatch, pragma, cause
):
    noisy = {"voltage_noise_v": 0.002}
    rig = Recorded(path, sensors=noisy).run(60)
    writer = rig.recorder._writer
    connect = writer._connect

    def refusing():
        connect().execute(f"PRAGMA {pragma}")
        return connect()

    with monkeypatch.context() as patch:
        patch.setattr(writer, "_connect", refusing)
        rig.connect(charger_a=25).run(3).connect().run(30)
        assert (rig.active, rig.switches) == ({"storage_failed"}, (True, True))
        assert cause in rig.last.faults[0].cause
    assert rig.run(75).active == set()
    assert "charge_overcurrent" in [event["name"] for event in database.read_events(path, 50)]
    rig.stop()


def test_a_jump_of_the_wall_clock_moves_the_dates_and_nothing_else(path):
    rig = Recorded(path).connect(load_a=5).run(10)
    rig.wall_s += 1e6
    rig.run(10)
    assert (rig.active, rig.last.net_ah) == ({"clock_jump"}, pytest.approx(-100 / 3600, rel=0.03))
    events = database.read_events(path, 50)
    assert {event["unix_s"] - event["time_s"] for event in events} == {1.801e9}
    assert rig.run(60).active == set()
    rig.stop()


def garbage(path):
    path.write_bytes(random.Random(0).randbytes(9000))


def cut_short(path):
    path.write_bytes(path.read_bytes()[:6000])


def executing(statement):
    def damage(path):
        with closing(sqlite3.connect(path)) as db, db:
            db.execute(statement)

    return damage


@pytest.mark.parametrize(
    "damage",
    [
        garbage,
        cut_short,
        lambda path: path.write_bytes(b""),
        executing("DROP TABLE events"),
        executing("UPDATE state SET json = '{'"),
        executing("UPDATE state SET json = json_set(json, '$.socs[0][0]', 7)"),
        executing("PRAGMA application_id = 1"),
    ],
)
def test_a_damaged_database_is_set_aside_and_the_bms_says_so(path, damage):
    for number in (1, 2):
        Recorded(path).run(1).stop()
        damage(path)
        content = path.read_bytes()
        rig = Recorded(path, plant={"soc_percent": 70}).run(1).stop()
        assert path.with_name(f"state-damaged-{number}.db").read_bytes() == content
        assert "is damaged" in rig.note
        assert "SOC starts from the voltage" in rig.note
        assert rig.last.soc.value == pytest.approx(0.7, abs=0.001)


def test_damage_while_running_starts_a_new_database_with_the_locks(path):
    rig = Recorded(path, {"limits": {"retries": 0}}).connect(charger_a=25).run(3)
    rig.sql("DROP TABLE state")
    rig.run(50)
    assert len(recall(path, rig.pack)[0].latches.faults) == 1
    assert path.with_name("state-damaged-1.db").exists()
    rig.stop()


def test_a_database_of_a_later_release_is_left_alone(path):
    Recorded(path).run(1).stop()
    executing("PRAGMA user_version = 99")(path)
    with pytest.raises(InputError, match="Upgrade"):
        recall(path, make_pack())
    assert path.exists()


def test_a_database_that_cannot_be_read_is_not_taken_for_an_empty_one(path):
    path.mkdir()
    with pytest.raises(HardwareError, match="cannot be read"):
        recall(path, make_pack())


def test_a_bad_estimate_unlocks_nothing(path):
    tables = {"limits": {"retries": 0}, "soc": {"capacity_error_percent": 0}}
    rig = Recorded(path, tables).connect(charger_a=25).run(3).stop()
    assert "damaged" not in recall(path, rig.pack)[1]
    executing("UPDATE state SET json = json_set(json, '$.health[0][0]', -1)")(path)
    assert len(recall(path, rig.pack)[0].latches.faults) == 1
