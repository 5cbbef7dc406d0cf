import json
from datetime import datetime, timedelta

import numpy as np
import pytest

from bms.errors import InputError
from bms.lab.reader import layout
from bms.lab.reader.hints import parse_hints
from bms.lab.reader.log import Log
from tests.support import ROOT, read_rows

CASES = ROOT / "tests" / "cases" / "logs"
EXPECTED = json.loads((CASES / "expected.json").read_text())
PLAIN = "Time (s),Current (A),Voltage (V)\n"
LFP = ("--cell", "generic-lfp", "--capacity-ah", 100)


@pytest.fixture
def read(tmp_path):
    def from_text(text, *select, encoding="utf-8"):
        (tmp_path / "log").write_text(text, encoding)
        return Log(tmp_path / "log", parse_hints((), (), "charge", select))

    return from_text


def lines(rows):
    return "".join(",".join(map(str, row)) + "\n" for row in rows)


def waiting(waits, amps=-3.6, volts_per_s=0.0):
    """One row more than there are waits."""
    times = np.cumsum([0, *waits])
    return PLAIN + lines(
        zip(times, np.resize(amps, len(times)), 4 + volts_per_s * times, strict=True)
    )


@pytest.mark.parametrize("name", EXPECTED)
def test_each_case(bms, name):
    expected = EXPECTED[name]
    result = bms(expected.get("command", "inspect"), CASES / name, "--json")
    if "refuse" in expected:
        assert (result.status, expected["refuse"] in result.err) == (2, True)
        return
    if "usable_ah" in expected:
        (low, high), usable_ah = expected["usable_ah"], result.json["usable_ah"]
        assert usable_ah is None or low <= usable_ah <= high
        assert all((cell["resistance_mohm"] or 1) > 0 for cell in result.json["by_cell"])
        return
    if "no_finding" in expected:
        assert result.json["steps"] > 0
        assert not any(expected["no_finding"] in c["findings"] for c in result.json["by_cell"])
        return
    for key in expected.keys() & {"lowest_v", "highest_v"}:
        assert result.json[key] == pytest.approx(expected[key], abs=0.001)
    assert result.json["cells"] == expected["cells"]
    assert result.json["duration_s"] == pytest.approx(expected["duration_s"], abs=1)
    assert result.json["net_ah"] == pytest.approx(expected["net_ah"], rel=0.01)
    assert expected.get("note", "") in " ".join(result.json["notes"])


DENSE = [10] * 8
WAITS = {
    "off": (waiting([*DENSE, 7200, *DENSE]), 7200),
    "off while the voltage fell": (waiting([*DENSE, 1800, *DENSE], volts_per_s=-1e-4), 1800),
    "off twice, with one row between": (waiting([*DENSE, 900, 1500, *DENSE]), 2400),
    "off before the last row": (waiting([*DENSE, 7200]), 7200),
    "off between repeated times": (waiting([0, 10] * 8 + [0, 600] + [0, 10] * 8), 600),
    "slow, with repeated times": (waiting([0, 0, 600] * 8), 0),
    "a cycler slows down": (waiting([1] * 8 + [600] * 6 + [1] * 8), 0),
    "a cycler does so briefly": (waiting([*DENSE, 600, 600, *DENSE], volts_per_s=-1e-4), 0),
    "a step's end": (waiting([*DENSE, 5000, *DENSE], [-2] * 10 + [0] * 8, -1e-4), 0),
    "on change": (waiting([5, 40, 5, 10, 900, 5, 30, 10, 300, 5, 20, 5, 500, 10], [-3, -4]), 0),
    "a taper": (waiting([*DENSE, 30, 60, 110, 180, 280, *DENSE], [2, 1]), 0),
    "a thinned rest": (waiting([*DENSE, 9000, *DENSE], [-5] * 8 + [0] * 2), 0),
}


@pytest.mark.parametrize("case", WAITS)
def test_only_a_logger_that_was_off_loses_charge(read, case):
    text, off_s = WAITS[case]
    log = read(text)
    table = log.table()
    assert table.time_s[-1] - table.on_s[-1] == off_s
    means_a = (table.current_a[1:] + table.current_a[:-1]) / 2
    assert log.net_ah == pytest.approx(means_a @ np.diff(table.on_s) / 3600)
    assert any("logger was off" in note for note in log.warnings()) == bool(off_s)


@pytest.mark.parametrize("afe", ["direct", "emulated"])
def test_a_replay_counts_no_charge_while_the_logger_was_off(bms, afe):
    result = bms("replay", CASES / "logger-off-overnight.csv", *LFP, "--afe", afe, "--json")
    assert result.json["net_ah"] == pytest.approx(-0.912, rel=0.02)
    assert "No charge is counted" in result.err


def test_a_pack_voltage_is_shared_among_the_cells_in_series(bms, tmp_path):
    log, out = CASES / "pack-voltage-only.csv", tmp_path / "run.csv"
    assert "--series N" in bms("replay", log, *LFP).err
    result = bms("replay", log, *LFP, "--series", 8, "--json", "--out", out)
    assert (result.json["cells"], result.json["net_ah"]) == (8, pytest.approx(-0.96, rel=0.01))
    assert float(read_rows(out)[0]["Cell 8 Voltage / V"]) == pytest.approx(26.45 / 8, abs=1e-3)
    result = bms("replay", CASES / "time-zone-as-heading.csv", "--config", "lfp-16s", "--json")
    assert result.json["net_ah"] == pytest.approx(-5.78, rel=0.01)


def test_select_picks_one_pack(bms, read):
    result = bms("inspect", CASES / "two-packs-in-turn.csv", "--select", "device=south", "--json")
    assert (result.json["rows"], result.json["highest_v"] < 3.25) == (60, True)
    rows = [(t, amps, 3.7, pack) for pack, amps in ((1, -1), (2, -2)) for t in range(9)]
    text = PLAIN.replace("\n", ",Pack\n") + lines(rows)
    with pytest.raises(InputError, match="--select Pack=1"):
        read(text)
    assert read(text, "Pack=2").net_ah == pytest.approx(-16 / 3600)
    with pytest.raises(InputError, match="no row has Pack=3"):
        read(text, "Pack=3")


def test_a_column_of_any_name_tells_packs_apart_if_their_voltages_differ(read):
    def text(apart_v):
        rows = [(t, -1, 3.7 + t % 2 * apart_v, ("tick", "tock")[t % 2]) for t in range(12)]
        return PLAIN.replace("\n", ",Where\n") + lines(rows)

    assert read(text(0)).survey.rows == 12
    with pytest.raises(InputError, match="--select Where=tick"):
        read(text(0.1))


def test_influx_tables_of_two_hosts(read):
    text = "".join(
        "#datatype,string,long,dateTime:RFC3339,double,string,string,string\n"
        ",result,table,_time,_value,_field,_measurement,host\n"
        + lines(("", "", 0, f"2025-01-01T10:00:{t}0Z", value, field, "bms", host) for t in range(5))
        + "\n"
        for host, amps in (("shed", -9), ("van", -18))
        for field, value in (("current", amps), ("cell1", 3.3), ("cell2", 3.4))
    )
    with pytest.raises(InputError, match="--select host=shed"):
        read(text)
    log = read(text, "host=van")
    assert (log.cells, log.survey.rows, log.net_ah) == (2, 5, pytest.approx(-0.2))


@pytest.mark.parametrize(("lost", "net_ah"), [([], -0.6), ([(20, "unavailable")], 0)])
def test_a_reading_holds_until_it_changes_or_is_unavailable(read, lost, net_ah):
    start = datetime(2025, 1, 1)
    amps = [(0, -0.01), (5, 0), (10, -3.6), *lost, (610, 0), (615, -0.01), (620, 0)]
    volts = [] if lost else [(0, 3.3), (150, 3.29), (155, 3.28), (400, 3.27)]
    rows = [("sensor.current", a, start + timedelta(seconds=t)) for t, a in amps]
    rows += [("sensor.voltage", v, start + timedelta(seconds=t)) for t, v in volts or [(0, 3.3)]]
    log = read("entity_id,state,last_changed\n" + lines(rows))
    assert log.net_ah == pytest.approx(net_ah, abs=0.01)


@pytest.mark.parametrize(
    ("stamps", "seconds"),
    [
        (("Sun Nov 2 01:59:50 PDT 2025", "Sun Nov 2 01:00:10 PST 2025"), 20),
        (("2025-10-26 02:59:50 CEST", "2025-10-26 02:00:10 CET"), 20),
        (("2025-10-26 02:59:50", "2025-10-26 02:00:10"), 20),
        (("2025-03-30 01:59:40", "2025-03-30 01:59:50", "2025-03-30 03:00:00"), 20),
        (("2025-03-29 01:59:40", "2025-03-29 01:59:50", "2025-03-29 03:00:00"), 3620),
        (("23:59:50 17.02.2025", "00:00:10 19.02.2025"), 86_420),
        (("2025-02-17 09:00:00 Europe/Berlin", "2025-02-17 09:00:20 Europe/Berlin"), 20),
        (
            ("Mon Feb 17 2025 09:00:00 GMT+0100 (CET)", "Mon Feb 17 2025 09:00:20 GMT+0100 (CET)"),
            20,
        ),
        ((1739783520000000, 1739783540000000), 20),
    ],
)
def test_clocks(read, stamps, seconds):
    log = read("Time,I,U\n" + lines((stamp, 0, 3.7) for stamp in stamps))
    assert log.survey.duration_s == pytest.approx(seconds)


DATED = "Time,Current,Voltage\n2025-02-17 09:00:00,-2,3.7\n2025-02-17 09:00:18,-2,3.7\n"
SETTINGS = json.dumps({f"Time {n}, Current, Voltage": n for n in range(4000)})
DIALECTS = {
    "a dated footer": DATED + "Exported 2025-03-20 10:00:00,,\n",
    "a bare date below": DATED + "2025-03-20,,\n",
    "settings in JSON": f"[Protocol]\n{SETTINGS}\n[Data]\n{DATED}",
    "nested JSON Lines": "".join(
        json.dumps({"ts": t, "pack": {"current": -2.0}, "cells": [3.7]}) + "\n" for t in (0, 18)
    ),
    "tagged records": "Step,Number,Kind,Length\nRecord,Time,Current,Voltage\n"
    "Step,1,9,18\nRecord,0,-2,3.7\nRecord,18,-2,3.7\n",
    "units spelt out": "elapsedMinutes,current_micro_amps,centiVolts\n0,-2e6,370\n0.3,-2e6,370\n",
    "a unit of nothing": "Time,Current,Voltage (0 V)\n0,-2,3.7\n18,-2,3.7\n",
    "unused inputs": "Time,I,V1,V2,V3\n0,-2,65.535,3.7,0\n18,-2,65.535,3.7,0\n",
    "text in an unused input": "Time,I,V1,V2\n0,-2,3.7,0\n9,-2,3.7,open\n18,-2,3.7,0\n",
}


@pytest.mark.parametrize("dialect", DIALECTS)
def test_dialects(read, dialect):
    log = read(DIALECTS[dialect])
    table = log.table()
    assert (table.time_s[-1], log.net_ah) == pytest.approx((18, -0.01))
    assert table.cell_v[-1].tolist() == pytest.approx([3.7])


def test_a_dead_cell_between_others_stays_if_the_pack_has_it(read):
    log = read("Time,I,V1,V2,V3,V4\n0,0,3.7,0,3.6,0\n")
    assert log.cells == 2
    log.expect_cells(3)
    assert log.table().cell_v.tolist() == [[3.7, 0, 3.6]]


def test_each_field_is_parsed_only_a_few_times_for_the_layout(monkeypatch):
    calls, parse = [], layout.parse_number
    monkeypatch.setattr(layout, "parse_number", lambda *given: calls.append(1) or parse(*given))
    log = Log(CASES / "many-cells-no-unit.csv")
    assert len(calls) < 3 * log.cells * log.survey.rows


def test_what_is_no_table_is_named(bms, read):
    assert "JSON, not a table" in bms("inspect", CASES / "expected.json").err
    with pytest.raises(InputError, match="encoding is not UTF-8"):
        read("Время,Ток,Напряжение\n0,0,3.7\n", encoding="cp1251")


REST = '{ do = "rest", duration_s = 1e8 }'


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("seed = 0x" + "f" * 5000, "seed: a number has too many digits"),
        ("a." * 50_000 + "a = 1", "line 2: a key has too many dots"),
        ("a" * 50_000 + " = 1", "too long to be a setting"),
        (f'step = [{{ do = "repeat", times = 1000, step = [{REST}] }}]', "too long to simulate"),
    ],
    ids=lambda text: text[:12],
)
def test_huge_settings_are_refused(bms, tmp_path, text, words):
    (tmp_path / "huge.toml").write_text(f"format = 1\n{text}\n")
    result = bms("sim", tmp_path / "huge.toml")
    assert (result.status, words in result.err) == (2, True)


FOUR = "Time (s),Current (A),Einheit," + ",".join(f"Cell {n} (V)" for n in (1, 2, 3, 4)) + "\n"


@pytest.mark.parametrize(
    ("row", "refused"),
    [
        (lambda n: (3 + n % 5, 7 + n % 3, *[3.3 + 0.02 * (n % 3)] * 4), True),
        (lambda n: (2, "一二"[n // 2 % 2], *[3.3 + 0.05 * (n // 2 % 2)] * 4), True),
        # One pack: its pulses are numbered, or one cell's bleeding is.
        (lambda n: (-20 * (n % 2), n % 2, *[3.3 - 0.04 * (n % 2)] * 4), False),
        (lambda n: (2, n % 2, 3.3, 3.3, 3.3 - 0.04 * (n % 2), 3.3), False),
    ],
)
def test_packs_in_turn_are_found_by_their_values(read, row, refused):
    text = FOUR + lines((n, *row(n)) for n in range(60))
    if refused:
        with pytest.raises(InputError, match="told apart by the column `Einheit`"):
            read(text)
    else:
        assert read(text).survey.rows == 60


@pytest.mark.parametrize(("cell_v", "lowest_v"), [(-3.31, 3.3), (-0.4, -0.4)])
def test_a_minus_marks_bleeding_only_on_a_voltage_like_the_others(read, cell_v, lowest_v):
    log = read(FOUR + lines((n, 1, 0, 3.3, cell_v if n % 7 else 3.3, 3.3, 3.3) for n in range(20)))
    assert log.survey.lowest_v == lowest_v
    swapped = read(FOUR + lines((n, 1, 0, 6.6, -3.3, 6.6, 3.3) for n in range(20)))
    assert swapped.survey.lowest_v == -3.3


def test_numbered_columns_are_cells_only_if_they_add_up_to_the_pack(read):
    header = "Time (s),Current (A),Pack Voltage (V),X1,X2,X3,X4,Y1,Y2,Y3,Y4\n"
    log = read(header + lines((n, 1, 13.2, *[2.1] * 4, *[3300] * 4) for n in range(20)))
    assert [column.name for column in log.layout.cells] == ["Y1", "Y2", "Y3", "Y4"]
    assert read(header + lines((n, 1, 13.2, *[2.1] * 8) for n in range(20))).pack_voltage_only


def test_a_pattern_takes_the_numbered_run_and_not_its_extremes(bms):
    log = CASES / "cell-pairs-beside-pack-volts.csv"
    assert bms("inspect", log, "--column", "cell=*CP*", "--json").json["cells"] == 24
