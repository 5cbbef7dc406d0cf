import json
import math
import shutil
import sqlite3
import time
from contextlib import closing
from dataclasses import replace
from functools import cache
from types import SimpleNamespace

import numpy as np
import pytest

from bms.estimation.totals import Totals
from bms.links.feed import Feed
from bms.links.web.app import App
from bms.links.web.history import chart, period
from bms.settings.links import Web
from bms.settings.pack_file import load_pack
from bms.simulation import fortnight
from bms.storage import database, history_tables
from bms.storage.database import EventRow, Writer
from bms.storage.history import read_days, read_points, reading_pieces
from bms.storage.recorder import Recorder
from bms.storage.recovery import recall
from hal.front_end import Balancing, Measurement
from tests.support import ROOT, Rig

DAY_S = 86_400
# 2025-01-15, 00:00 in India, whose days begin in the middle of an hour.
MIDNIGHT = 1_736_879_400
FORMAT_1 = ROOT / "tests" / "formats" / "1"
CELL_V = (3.70, 3.75, 3.75, 3.80)


@pytest.fixture(autouse=True)
def india(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setenv("TZ", "IST-5:30")
        time.tzset()
        yield
    time.tzset()


@pytest.fixture
def path(tmp_path):
    return tmp_path / "state.db"


@cache
def started(cells):
    return Rig("direct", {"series": cells, "afe": None}).run(1)


class Run:
    """The recorder, on snapshots that the test makes up. CELL_V adds up to 15 V."""

    def __init__(self, path, wall_s=MIDNIGHT, cells=4):
        rig = started(cells)
        self.wall_s, self.time_s, self.totals, self.pack = wall_s, 0, Totals(), rig.pack
        self._snapshot, self._memory = rig.last._replace(events=()), rig.memory
        self.recorder = Recorder(path, rig.pack, 2, lambda: self.wall_s, lambda report: None)
        self._record(0.0, CELL_V, (), measurement=None)

    def hold(self, seconds, current_a, step_s=10, cell_v=CELL_V, celsius=(20.0, 30.0), **more):
        for _ in range(seconds // step_s):
            self.time_s += step_s
            self.totals = self.totals.plus(current_a * step_s / 3600, sum(cell_v))
            self._record(current_a, cell_v, celsius, **more)
        return self

    def _record(self, current_a, cell_v, celsius, **more):
        fields = {
            "time_s": self.time_s,
            "measurement": Measurement(np.array(cell_v), current_a, celsius),
            "totals": self.totals,
            "memory": None if self.time_s % 50 else replace(self._memory, totals=self.totals),
        }
        self.recorder.record(self._snapshot._replace(**fields | more))

    def stop(self):
        self.recorder.close(self.time_s)
        return self

    def kill(self):
        self.recorder._writer.close()


def sql(path, statement):
    with closing(sqlite3.connect(path)) as db, db:
        return db.execute(statement).fetchall()


def days(path):
    return read_days(path, 36_500, MIDNIGHT)


def test_a_short_peak_shows_at_every_resolution(path):
    run = Run(path).hold(3600, -1, 100).hold(1, -37, 1, (3.2, 3.7, 3.7, 3.7), (5.0, math.inf))
    run.hold(9000, -1, 100).stop()
    for span_s, step_s in ((4000, 20), (7 * DAY_S, 600), (365 * DAY_S, 21_600)):
        data = chart(path, MIDNIGHT, MIDNIGHT + span_s)
        assert (data["step_s"], min(data["current_min_a"])) == (step_s, -37)
        assert (min(data["cell_min_v"]), max(data["cell_max_v"])) == (3.2, 3.8)
        assert (min(data["temperature_min_c"]), max(data["temperature_max_c"])) == (5, 30)
    assert data["current_a"] == [pytest.approx(-1 - 36 / 12_601, abs=0.001)]


def test_days_follow_the_local_calendar_and_show_a_cells_distance(path):
    bleeding = Balancing(frozenset({3}))
    run = Run(path, MIDNIGHT + 21 * 3600).hold(3600, 2, 300)
    run.hold(1800, 1, 300, (4.10, 4.18, 4.18, 4.20), balancing=bleeding).hold(5400, 0, 300)
    run.hold(7200, -4, 300).stop()
    first, second = days(path)
    assert (first["date"], first["unix_s"], second["date"]) == (
        "2025-01-15",
        MIDNIGHT,
        "2025-01-16",
    )
    assert (first["charged_wh"], first["discharged_wh"]) == (30 + 16.66 / 2, 0)
    assert (second["charged_wh"], second["discharged_wh"]) == (0, 120)
    assert (first["balancing_s"], first["cell_max_v"], second["cell_max_v"]) == (1800, 4.2, 3.8)
    assert (first["top_offset_mv"], first["rest_offset_mv"]) == ([-80, 0, 0, 20], [-50, 0, 0, 50])
    assert second["top_offset_mv"] == second["rest_offset_mv"] == [None] * 4
    assert second["capacity_ah"] == [10] * 4
    assert sql(path, "SELECT count(*) FROM history_days") == [(1,)]


def test_history_outlives_a_kill_and_the_time_off_is_a_gap(path):
    Run(path).hold(130, -6).kill()
    Run(path, MIDNIGHT + 1000).hold(40, 3).hold(100, 99, valid=False).hold(20, 3).stop()
    data = chart(path, MIDNIGHT, MIDNIGHT + 3600)
    assert data["current_a"] == data["current_max_a"] == [-6] * 5 + [None, 3, 3, None, 3]
    assert [t - MIDNIGHT for t in data["unix_s"][4:]] == [80, 100, 1000, 1020, 1040, 1140]
    assert (data["cell_v"][0][4:6], data["stage"][4:6]) == ([3.7, None], ["bulk", None])
    assert days(path)[0]["discharged_wh"] == 6 * 15 * 100 / 3600


def test_restarts_add_no_coarse_rows(path):
    for number in range(8):
        Run(path, MIDNIGHT + 50 * number).hold(20, -1).stop()
    assert sql(path, "SELECT count(*) FROM history_5min") == [(1,)]


def test_a_host_that_starts_in_1970_every_time_still_rolls_up(path):
    for _ in range(5):
        Run(path, 0).hold(20, -36).stop()
    assert sql(path, "SELECT count(*) FROM history_days") != [(0,)]
    assert [(day["date"], day["discharged_wh"]) for day in days(path)] == [("1970-01-01", 15)]


@pytest.mark.parametrize("wrong_s", [0, MIDNIGHT - 3 * DAY_S, MIDNIGHT + 200 * 365 * DAY_S])
def test_a_wrong_clock_deletes_nothing_and_its_dates_are_put_right(path, wrong_s):
    Run(path).hold(7200, -1, 600).stop()
    run = Run(path, wrong_s).hold(7200, -2, 600)
    run.wall_s = MIDNIGHT + DAY_S
    run.hold(7200, -2, 600).stop()
    found = [(day["date"], day["discharged_wh"]) for day in days(path)]
    assert found == [("2025-01-15", 30), ("2025-01-16", 120)]


@pytest.mark.parametrize("cells", [4, 200])
def test_old_points_give_way_to_coarser_ones_within_the_bound(path, monkeypatch, cells):
    room = 3 * (240 if cells == 4 else 8192)
    small = [
        tier._replace(most_bytes=room * n)
        for tier, n in zip(history_tables.TIERS, (1, 3), strict=False)
    ]
    monkeypatch.setattr(history_tables, "TIERS", (*small, *history_tables.TIERS[2:]))
    Run(path, cells=cells).hold(20_400, -1, 200, (3.75,) * cells).stop()
    for table, most in (("history_20s", room), ("history_5min", 3 * room)):
        assert sql(path, f"SELECT sum(length(point)) FROM {table}")[0][0] < 2 * most
    points, step_s = read_points(path, 0)
    assert (step_s, points.unix_s[0]) == (3600, MIDNIGHT)
    assert points.unix_s[1:].tolist() == points.end_s[:-1].tolist()
    assert points.end_s[-2:].tolist() == [MIDNIGHT + 20_200, MIDNIGHT + 20_400]


def test_a_nearly_full_disk_is_left_to_the_state(path, monkeypatch):
    run = Run(path).hold(100, -1)
    with monkeypatch.context() as patch:
        patch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=1_000_000))
        run.hold(100, -1)
    assert "no history: the disk is nearly full" in run.recorder.problem
    assert (recall(path, run.pack)[0].totals, days(path)[0]["recorded_s"]) == (run.totals, 100)
    assert (run.hold(50, -1).stop().recorder.problem, days(path)[0]["recorded_s"]) == (None, 250)


def test_garbled_history_costs_no_state_and_is_named(path, bms):
    Run(path).hold(100, -1).stop()
    sql(path, "UPDATE history_20s SET point = x'0102'")
    result = bms("history", "--state-dir", path.parent, "--days", 36_500)
    assert (result.status, "history is garbled" in result.err) == (1, True)
    run = Run(path, MIDNIGHT + 600).hold(50, -2).stop()
    assert recall(path, run.pack)[0].totals == run.totals


def test_totals_count_as_saved_only_once_they_are(path):
    run = Run(path).hold(70, -6)
    run.recorder._writer._connect().execute("PRAGMA query_only = 1")
    run.recorder._writer.close = lambda: None
    run.hold(30, -6)
    assert run.recorder.saved_totals.discharged_wh == pytest.approx(6 * 15 * 50 / 3600)
    del run.recorder._writer.close
    run.kill()


def test_format_1_is_read_as_it_is_and_migrates_whole_or_not_at_all(path, bms, monkeypatch):
    shutil.copy(FORMAT_1 / "state.db", path)
    before = database.read_state(path), database.read_events(path, 99)
    assert bms("history", "--state-dir", path.parent, "--json").json == {"points": [], "days": []}
    assert path.read_bytes() == (FORMAT_1 / "state.db").read_bytes()
    with closing(database.Writer(path)) as writer:
        with monkeypatch.context() as patch:
            patch.setattr(history_tables, "add", lambda *_: 1 / 0)
            with pytest.raises(ZeroDivisionError):
                writer.write(MIDNIGHT, None, [], [], [])
        assert sql(path, "PRAGMA user_version") == [(1,)]
        assert sql(path, "SELECT name FROM sqlite_master WHERE name LIKE 'history%'") == []
        writer.write(MIDNIGHT, None, [], [], [])
    assert sql(path, "PRAGMA user_version") == [(2,)]
    assert (database.read_state(path), database.read_events(path, 99)) == before
    assert len(recall(path, load_pack(str(FORMAT_1 / "pack.toml")))[0].latches.faults) == 1
    Run(path).hold(100, -36).stop()
    assert days(path)[0]["discharged_wh"] == 15


def test_history_keeps_its_dates_when_its_runs_events_have_gone(path, monkeypatch):
    monkeypatch.setattr(database, "MOST_EVENTS", 1)
    for day in range(3):
        run = Run(path, MIDNIGHT + day * DAY_S)
        run.recorder.note(0, "started")
        run.hold(50 * (day != 1), -1).stop()
    Run(path).stop()
    assert [day["date"] for day in days(path)] == ["2025-01-15", "2025-01-17"]
    assert sql(path, "SELECT id FROM runs") == [(1,), (3,), (4,)]


def test_the_export_is_a_log_that_carries_no_current_across_a_gap(path, bms, tmp_path):
    Run(path, time.time() - 9000, cells=3).hold(100, -9, cell_v=CELL_V[:3]).stop()
    Run(path, time.time() - 8000).hold(600, -3, 50).stop()
    Run(path, time.time() - 1000).hold(300, -6, 50).stop()
    log, folder = tmp_path / "log.csv", ("--state-dir", tmp_path)
    points = bms("history", *folder, "--out", log, "--json").json["points"]
    assert [points[-1][key] for key in ("soc", "pack_v", "current_a")] == [50, 15, -6]
    replayed = bms("replay", log, "--cell", "generic-nmc", "--capacity-ah", 10, "--json").json
    assert (replayed["cells"], replayed["net_ah"]) == (4, pytest.approx(-1, abs=0.01))
    assert bms("report", log, "--out", tmp_path / "log.html").status == 0
    assert bms("diagnose", log, "--json").status == 0
    assert "3.700 to 3.800" in bms("history", *folder).out
    for bad in (("--out", path), ("--out", tmp_path / "no" / "log.csv"), ("--days", 0)):
        assert bms("history", *folder, *bad).status == 2


def test_no_history_exports_no_file(path, bms, tmp_path):
    assert bms("history", "--state-dir", tmp_path).status == 1
    Run(path).hold(50, -1).stop()
    assert bms("history", "--state-dir", tmp_path, "--out", tmp_path / "log.csv").status == 2
    assert not (tmp_path / "log.csv").exists()


def test_the_routes(path):
    run = Run(path)
    run.recorder.note(30, "it's; --", "start")
    feed = Feed(run.hold(100, -36).stop().pack, lambda: 0, lambda: MIDNIGHT + 100, {})

    def get(url):
        route, _, query = url.partition("?")
        request, codes = {"REQUEST_METHOD": "GET", "PATH_INFO": route, "QUERY_STRING": query}, []
        (body,) = App(Web(), feed, None)(request, lambda line, _: codes.append(int(line[:3])))
        return json.loads(body) if codes == [200] else codes[0]

    hour = f"/api/history?from={MIDNIGHT}&to={MIDNIGHT + 3600}"
    assert (get(hour)["soc"], get(hour)["events"], get("/api/days")) == ([], [], {"days": []})
    feed.database = path
    assert get("/api/history") == {"history": []}
    assert get(hour)["pack_v"] == [15] * 5
    assert [(e["unix_s"], e["text"]) for e in get(hour)["events"]] == [(MIDNIGHT + 30, "it's; --")]
    assert get("/api/days?days=1")["days"][0]["discharged_wh"] == 15
    for query in ("from=1", "from=2&to=1", "from=nan&to=1", "from=0&to=inf", "from=&to="):
        assert get(f"/api/history?{query}") == 400
    assert get("/api/days?days=0") == get("/api/days?days=x") == 400
    path.write_bytes(b"garbage" * 999)
    assert get(hour) == 503


def test_the_fortnight_ends_now_and_takes_no_folder_that_exists(path):
    with pytest.raises(SystemExit, match="Name a new folder"):
        fortnight.main([str(path.parent)])
    fortnight.store_fortnight(path, MIDNIGHT + 7200, days=0)
    assert read_points(path, 0)[0].end_s[-1] == pytest.approx(MIDNIGHT + 7200, abs=1)


def test_a_blocking_fault_outlasts_any_number_of_newer_events_and_the_cut_is_told(path):
    short = EventRow(1, "fault", "short_circuit (blocks discharge): tripped", "short_circuit")
    low = EventRow(2, "fault", "soc_low (warning): SOC at 9 %", "soc_low")
    high = EventRow(3, "fault", "cell_overvoltage (blocks charge): cell 1", "cell_overvoltage")
    with closing(Writer(path)) as writer:
        for events in ([short], [low] * 11_000, [high] * 600):
            writer.write(MIDNIGHT, None, events, [])
    year = {"from": str(MIDNIGHT), "to": str(MIDNIGHT + 365 * DAY_S)}
    for only, cut in (("all", 9501), ("blocking", 101)):
        found = period(path, year | {"events": only})
        assert (found["events"][0]["name"], found["events_cut"]) == ("short_circuit", cut)


@pytest.mark.long
def test_pieces_of_the_history_add_up_to_the_whole(path):
    Run(path, 0).hold(3000, 1, 100).stop()
    Run(path).hold(3 * DAY_S, -1, 100).stop()
    Run(path, MIDNIGHT + DAY_S + 7).hold(30_000, 2, 100).stop()
    for from_s in (-1, MIDNIGHT + 5555):
        with reading_pieces(path, from_s) as pieces:
            parts = [points.unix_s.tolist() for points in pieces()]
        assert len(parts) > 10
        assert [s for part in parts for s in part] == read_points(path, from_s)[0].unix_s.tolist()
