import csv
import gzip
import io
from datetime import datetime, timedelta

import numpy as np
import openpyxl
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from bms.errors import InputError
from bms.lab.reader.hints import parse_hints
from bms.lab.reader.log import Log

# A rest, and then a load of 2 A for 20 s.
ROWS = [(0, 0, 3.7), (10, 0, 3.7), (20, -2, 3.6), (30, -2, 3.59), (40, -2, 3.58)]
PLAIN = "Time (s),Current (A),Voltage (V)"


def text_of(header=PLAIN, row="{t},{i},{v}"):
    return (
        "\n".join(
            [
                header,
                *(
                    row.format(t=t, i=i, v=v, n=-i, ma=1000 * i, mv=round(1000 * v))
                    for t, i, v in ROWS
                ),
            ]
        )
        + "\n"
    )


@pytest.fixture
def read(tmp_path):
    def from_content(content, columns=(), units=(), sign=None):
        (tmp_path / "log").write_bytes(content if isinstance(content, bytes) else content.encode())
        return Log(tmp_path / "log", parse_hints(columns, units, sign))

    return from_content


def assert_as_rows(log):
    table = log.table()
    found = np.column_stack([table.time_s - table.time_s[0], table.current_a, table.cell_v[:, 0]])
    assert found == pytest.approx(np.array(ROWS), abs=1e-4)


@pytest.mark.parametrize(
    ("name", "rows", "seconds", "cells", "volts", "net_ah"),
    [
        ("arbin.csv", 13, 271.2, 1, (3.5346, 3.5996), 0.000635),
        pytest.param(
            "arbin-workbook.xls",
            12561,
            29854.7,
            1,
            (2.4034, 4.2001),
            -1.5773,
            marks=pytest.mark.long,
        ),
        ("basytec.txt", 74, 70.2, 1, (3.5256, 3.5329), 0.001248),
        ("biologic-comma.mpt", 33, 30.0, 1, (2.3261, 2.3327), 0.000097),
        ("biologic-point.mpt", 33, 30.0, 1, (2.3261, 2.3327), 0.000097),
        ("bitrode-6s-module.csv", 4144, 3082.0, 6, (3.0, 4.166), -55.299),
        ("digatron.csv", 2423, 145117.0, 1, (2.7999, 4.2001), 0.1896),
        ("hobby-bms-8s.log", 9068, 8968.0, 8, (0, 65.39), -7.417),
        ("maccor.csv", 15, 13.1, 1, (3.668, 3.716), 0.02425),
    ],
)
def test_real_exports_with_no_options(bms, measured, name, rows, seconds, cells, volts, net_ah):
    found = bms("inspect", measured / "exports" / name, "--json").json
    assert (found["rows"], found["cells"], found["skipped"]) == (rows, cells, 0)
    assert found["duration_s"] == pytest.approx(seconds, abs=0.05)
    assert (found["lowest_v"], found["highest_v"]) == pytest.approx(volts, abs=0.00006)
    assert found["net_ah"] == pytest.approx(net_ah, rel=0.0003, abs=5e-7)


FORMS = {
    "titles": "Report, by me\n\nTime of test,12:00\n" + text_of(),
    "a stray quote in a title": '"Cell 7\n' + text_of(),
    "a separator line": "sep=;\n" + text_of().replace(",", ";"),
    "a row of groups": "Test,Pack,Pack\n" + text_of(),
    "a units row": text_of("Time,Current,Voltage\ns,mA,mV", "{t},{ma},{mv}"),
    "a name on two lines": text_of('"Time\n(s)","Current\n(A)","Voltage\n(V)"'),
    "a footer": text_of() + "\nTotal,-6,\nExported by someone\n",
    "a second table": text_of() + "\nStep,Charge,Energy\n50,1,4\n",
    "a second test": text_of() + text_of(),
    "empty rows and columns": text_of("," + PLAIN + ",", ",{t},{i},{v},\n,,,,"),
    "old line ends": text_of().replace("\n", "\r"),
    "blanks between": text_of("time (s)  current (A)   voltage (V)", "  {t}   {i} {v}"),
    "quoted decimal commas": text_of(row='{t};{i};"{v}"').replace(".", ",").replace(";", ","),
    "thousands": text_of("t/s;I/mA;U/mV", "{t};{ma:,};{mv:,}"),
    "thousands with points": text_of("t/s;I/mA;U/mV", "{t};{ma:,};{mv:,}").replace(",", "."),
    "units in the fields": text_of("Time,Current,Voltage", "{t} s,{ma}mA,{v} V"),
    "a typographic minus": text_of().replace("-", "−"),
    "full-width digits": text_of().replace("3.", "\uff13\uff0e"),
    "units in camel case": text_of("timeMs,currentMa,voltageMv", "{t}000,{ma},{mv}"),
    "units run into the names": text_of("time_s,currentmA,voltagemV", "{t},{ma},{mv}"),
    "a unit in the middle": text_of(
        "Time (s),Current (mA) avg,Voltage (V vs. Ref.)", "{t},{ma},{v}"
    ),
    "scaled units": text_of("Time (s),Current (0.1A),Voltage (0.1mV)", "{t},{i}0,{mv}0"),
    "a status that is no direction": text_of(PLAIN + ",Status", "{t},{i},{v},Charge ON"),
    "auxiliary inputs": text_of(
        PLAIN + ",Aux_Voltage_1(V),Aux_Voltage_2(V)", "{t},{i},{v},3.8,0.1"
    ),
    "a load and a charger": text_of("Time,Load Current,Charge Current,Voltage", "{t},{n},0,{v}"),
    "a time that jumps astray": text_of().replace("30,", "25000,-2,3.6\n30,"),
    "snake case": text_of("elapsed_ms,batt_current_ma,batt_voltage_mv", "{t}000,{ma},{mv}"),
    "camel case": text_of("TestTime,PackCurrent,CellVoltage"),
    "German": text_of("Zeit [s];Strom [A];Spannung [V]", "{t};{i};{v}").replace(".", ","),
    "millivolts with no unit": text_of("Time,Current,Voltage", "{t},{i},{mv}"),
    "decoys": text_of(
        "Step Time (s),Current Limit (A),Amp-Hours,dV/dt (V/s),Min Voltage," + PLAIN,
        "1,5,0,0,3,{t},{i},{v}",
    ),
    "discharge positive": text_of(row="{t},{n},{v}"),
    "discharge positive against the standard": text_of(
        "Test Time / s,Current / A,Voltage / V", "{t},{n},{v}"
    ),
    "two directions": text_of(
        "Time,Charge Current (A),Discharge Current (A),Voltage", "{t},0,{n},{v}"
    ),
    "a date and a time": text_of("Date,Time,Current,Voltage", "01/02/2024,9:15:{t:02} AM,{i},{v}"),
    "minutes and seconds": text_of(row="59:{t:02}.0,{i},{v}"),
    "days": text_of(row="2d 03:00:{t:02},{i},{v}"),
    "ISO dates": text_of("timestamp,current,voltage", "2024-03-01T10:00:{t:02}+01:00,{i},{v}"),
    "Unix milliseconds": text_of("timestamp,current,voltage", "17000000{t:02}000,{i},{v}"),
    "UTF-16": text_of().encode("utf-16"),
    "UTF-16 with no mark": text_of().encode("utf-16-be"),
    "a code page": text_of(PLAIN + ",T (°C)", "{t},{i},{v},20").encode("cp850"),
    "gzip": gzip.compress(text_of().encode(), mtime=0),
}


@pytest.mark.parametrize("form", FORMS)
def test_the_same_log_in_another_form(read, form):
    assert_as_rows(read(FORMS[form]))


@pytest.mark.parametrize(
    ("text", "words", "hints"),
    [
        (
            text_of("Time,Current 1,Current 2,Voltage", "{t},7,{i},{v}"),
            "--column current",
            {"columns": ["current=3"]},
        ),
        (text_of("Time,X,Voltage"), "--column current", {"columns": ["current=x"]}),
        (
            text_of("Time,Current,Voltage", "{t},{ma},{v}"),
            "--unit current=mA",
            {"units": ["current=mA"]},
        ),
        (text_of("Time,Current,Voltage", "{t}000,{i},{v}"), "--unit time", {"units": ["time=ms"]}),
        (text_of(row="00:{t:02},{i},{v}"), "--unit time=h:mm", {"units": ["time=mm:ss"]}),
    ],
)
def test_what_is_ambiguous_names_the_option_that_settles_it(read, text, words, hints):
    with pytest.raises(InputError, match=words):
        read(text)
    assert_as_rows(read(text, **hints))


UNSIGNED = (
    "0,0,3.7,Rest\n10,2,3.6,CC_DChg\n20,2,3.6,CC_DChg\n30,0,3.7,Rest\n"
    "40,0,3.7,Rest\n50,2,3.8,CC_Chg\n60,2,3.8,CC_Chg\n"
)


def test_an_unsigned_current_takes_its_sign_from_the_mode_or_is_refused(read):
    log = read(f"{PLAIN},Status\n{UNSIGNED}")
    assert log.table().current_a.tolist() == [0, -2, -2, 0, 0, 2, 2]
    assert (log.net_ah, "mode column" in next(log.warnings())) == (pytest.approx(-10 / 3600), True)
    with pytest.raises(InputError, match="--current-sign"):
        read(f"{PLAIN},Remark\n{UNSIGNED}")


@pytest.mark.parametrize(
    ("stamps", "seconds"),
    [
        (("23:59:50", "00:00:10"), 20),
        (("01/02/2024 23:59:50", "02/02/2024 00:00:10"), 20),
        (("01/02/2024 11:59:50 PM", "01/03/2024 12:00:10 AM"), 20),
        (("31-Dec-23 23:59", "01-Jan-24"), 60),
        (("2024-10-27T02:59:00+02:00", "2024-10-27T02:01:00+01:00"), 120),
    ],
)
def test_time_runs_on_through_midnight(read, stamps, seconds):
    assert (
        read("Time,I,U\n" + "".join(f"{stamp},0,3.7\n" for stamp in stamps)).survey.duration_s
        == seconds
    )


def test_bad_rows_are_skipped_counted_and_shown(read, bms, tmp_path):
    lines = [f"{second},-1,3.7" for second in range(40)]
    lines[5], lines[9], lines[20], lines[30] = "5,ERR,3.7", "2,-1,3.7", "20,-1,3,7", "30,-1"
    assert read("\n".join([PLAIN, *lines])).survey.rows == 36
    shown = bms("inspect", tmp_path / "log").out
    assert "4 were skipped" in shown
    assert "from line 7 on: `Current (A)` is no number" in shown
    assert (
        "from line 11 on: time goes back" in bms("replay", tmp_path / "log", "--cell", "lg-mj1").err
    )


def test_cells_are_ordered_by_number_and_unused_inputs_left_out(read):
    log = read(
        "Time,I,Pack V,Cell 2,Cell 0,Cell 1,Cell 3,Cell 1 Temp (K),MOS "
        "Temp\n0,0,11,3.2,3.0,3.1,0,300,50\n"
    )
    (row,) = log.rows()
    assert (row.cell_v.tolist(), row.temperature_c) == ([3.0, 3.1, 3.2], (pytest.approx(26.85),))


def test_an_empty_field_keeps_its_value_for_a_minute(read):
    rows = read(f"{PLAIN}\n0,-1,3.7\n30,-2,\n61,-2,n/a\n62,,\n").rows()
    assert np.array([(row.current_a, *row.cell_v) for row in rows]) == pytest.approx(
        np.array([(-1, 3.7), (-2, 3.7), (-2, np.nan), (np.nan, np.nan)]), nan_ok=True
    )


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("", "empty"),
        (text_of("Time,Current (C-rate),Voltage"), "--unit current"),
        (text_of("Time,Current,Discharge Current,Voltage", "{t},0,{n},{v}"), "--column current"),
        (text_of(row="{t},{i},0"), "always empty or 0"),
        (text_of() + "".join(f"{50 + n},OVER,3.5\n" for n in range(9)), "is no number"),
        (text_of() + PLAIN + "".join(f"\n{n},0,3.5" for n in range(30)), "Split the file"),
        ("Time,I,U\n01/01/2024 10:00,0,3.7\n02/01/2024 10:01,0,3.7\n", "time=dmy"),
        ("1,2,3\n4,5,6\n", "no row names the columns"),
        (PLAIN, "no rows of numbers"),
        ("x" * 5_000_000, "longer than 100000"),
        ("x," * 3000, "more than 2000 columns"),
        (PLAIN + "\n" + "".join(f"{9 - n},0,3.7\n" for n in range(9)), "line 3: time goes back"),
        (text_of().replace(".", ","), "more fields than the header"),
        ("Time,I,V1,V2,V4\n0,0,3,3,3\n", "not numbered in one run"),
        (gzip.compress(text_of().encode(), mtime=0)[:-12], "cannot be read"),
        (b"PK\x03\x04 and no more", "no readable workbook"),
        (b"\xd0\xcf\x11\xe0", "Save it as .xlsx"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_what_cannot_be_read_is_refused(read, content, words):
    with pytest.raises(InputError, match=words):
        read(content)


TIMES = {
    "s": lambda s: s,
    "ms": lambda s: 1000 * s,
    "min": lambda s: s / 60,
    "h": lambda s: s / 3600,
    "h:mm:ss": lambda s: f"{s // 3600}:{s // 60 % 60:02}:{s % 60:02}",
    "iso": lambda s: str(datetime(2024, 2, 28, 23, 50) + timedelta(seconds=s)),
    "us": lambda s: (datetime(2024, 3, 4, 23, 50) + timedelta(seconds=s)).strftime(
        "%m/%d/%Y %I:%M:%S %p"
    ),
}


@settings(max_examples=250, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    seed=st.integers(0, 10**6),
    cells=st.integers(1, 6),
    time=st.sampled_from(list(TIMES)),
    milli=st.tuples(st.booleans(), st.booleans()),
    kelvin=st.booleans(),
    flipped=st.booleans(),
    style=st.sampled_from(["{} / {}", "{} ({})", "{}[{}]", "{}_{}", "row"]),
    separator=st.sampled_from([",", ";", "\t", "|"]),
    comma=st.booleans(),
    container=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252", "gzip", "xlsx"]),
    titles=st.integers(0, 3),
    footer=st.booleans(),
)
def test_random_logs_in_random_dialects_read_back_the_same(
    read,
    seed,
    cells,
    time,
    milli,
    kelvin,
    flipped,
    style,
    separator,
    comma,
    container,
    titles,
    footer,
):
    rng = np.random.default_rng(seed)
    time_s = rng.choice([0, 1, 7, 60], 40).cumsum()
    current_a = rng.uniform(-30, 10, 40).round(3)
    cell_v = (3.7 + rng.uniform(-0.1, 0.1, cells) + 0.004 * current_a[:, None]).round(3)
    temperature_c = rng.uniform(-20, 50, 40).round(2)
    columns = [
        (
            "Time",
            time if time in ("s", "ms", "min", "h") else "",
            [TIMES[time](int(s)) for s in time_s],
        ),
        (
            "Current",
            "mA" if milli[0] else "A",
            current_a * (1000 if milli[0] else 1) * (1 - 2 * flipped),
        ),
        ("Temperature", "K" if kelvin else "°C", temperature_c + 273.15 * kelvin),
        ("Cycle", "", [1] * 40),
    ]
    for cell in range(cells):
        name = f"Cell {cell + 1} Voltage" if cells > 1 else "Voltage"
        columns.append(
            (name, "mV" if milli[1] else "V", cell_v[:, cell] * (1000 if milli[1] else 1))
        )
    names, units, values = zip(*(columns[n] for n in rng.permutation(len(columns))), strict=True)
    header = (
        [names, units]
        if style == "row"
        else [[style.format(n, u) if u else n for n, u in zip(names, units, strict=True)]]
    )
    data = [
        [v if isinstance(v, str) else round(float(v), 9) for v in row]
        for row in zip(*values, strict=True)
    ]
    rows = (
        [["Test", "number 7"]] * titles
        + header
        + data[:20]
        + [[]]
        + data[20:]
        + [[], ["End of data"]] * footer
    )

    if container == "xlsx":
        book, stream = openpyxl.Workbook(), io.BytesIO()
        for row in rows:
            book.active.append(row)
        book.save(stream)
        content = stream.getvalue()
    else:
        stream = io.StringIO()
        as_text = [
            [f"{v:.12g}".replace(".", ",", comma) if isinstance(v, float) else v for v in row]
            for row in rows
        ]
        csv.writer(stream, delimiter=separator).writerows(as_text)
        text = stream.getvalue()
        content = (
            gzip.compress(text.encode(), mtime=0) if container == "gzip" else text.encode(container)
        )

    table = read(content).table()
    assert table.time_s - table.time_s[0] == pytest.approx(time_s - time_s[0], abs=1e-4)
    assert table.current_a == pytest.approx(current_a)
    assert table.cell_v == pytest.approx(cell_v)
    assert table.temperature_c[:, 0] == pytest.approx(temperature_c, abs=1e-6)


def test_sensors_are_ordered_by_number_and_an_empty_one_is_left_out(read):
    (row,) = read("Time,I,U,T3,T2,T1\n0,0,3.7,23,,21\n").rows()
    assert row.temperature_c == (21, 23)


def test_a_time_that_restarts_with_each_step_gives_way_to_the_date(read):
    rows = "".join(f"{n % 6},2024-01-01 10:00:{n:02},0,3.7\n" for n in range(12))
    assert read("Time (s),Date Time,I,U\n" + rows).survey.duration_s == 11


def test_constant_voltage_keeps_the_direction_of_the_mode_before(read):
    log = read(f"{PLAIN},Status\n{UNSIGNED}70,1,3.8,CV\n")
    assert log.table().current_a[-1] == 1


def test_the_cells_temperature_goes_before_the_rooms(read):
    (row,) = read(
        "Time,I,U,Ambient Temperature,Can Temperature,temp_motor\n0,0,3.7,20,45,70\n"
    ).rows()
    assert row.temperature_c == (45,)
