"""Several scenarios at once, and one that continues another."""

import json
from xml.etree import ElementTree

import pytest

from bms.settings.files import SHIPPED

HEAD = 'format = 1\npack = "strings-3s2p"\ncycle_s = 5\n'
WORN = "[plant]\ncapacity_spread_percent = 3\n[ageing]\npercent_per_cycle = 10\n"
LOAD = '[[step]]\ndo = "discharge"\ncurrent_a = 6\nduration_s = 300\n'


@pytest.fixture
def write(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def scenario(name, text):
        (tmp_path / name).write_text(HEAD + text)
        return name

    return scenario


def test_one_failure_among_several_shows_in_the_status_the_json_and_the_junit(bms, write):
    bad = write("<a&b>.toml", LOAD + "expect.net_ah = [1, 2]")
    result = bms("sim", "tractor-quick-soc", bad, "--json", "--junit", "j.xml")
    assert (result.status, result.json["passed"]) == (1, False)
    assert [each["passed"] for each in result.json["scenarios"]] == [True, False]
    suite = ElementTree.parse("j.xml").find("testsuite")
    assert (suite.get("tests"), suite.get("failures")) == ("2", "1")
    assert [(case.get("name"), len(case)) for case in suite] == [("tractor-quick-soc", 0), (bad, 1)]
    assert "net_ah is -0.5" in suite[1][0].get("message")


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--all", "nothing"], "no such file"),
        (["demo", "live", "--out", "run.csv"], "take one scenario"),
        (["mine.toml", "--junit", "mine.toml"], "is an input"),
        (["mine.toml", "--save", "mine.toml"], "is an input"),
        (["mine.toml", "--resume", "mine.toml"], "not a file that `bms sim --save` wrote"),
        (["mine.toml", "--resume", "gone.json"], "cannot be read"),
        (["mine.toml", "--afe", "emulated"], "measures one string"),
    ],
)
def test_bad_input_is_refused_before_anything_runs(bms, write, arguments, words):
    write("mine.toml", LOAD)
    result = bms("sim", *arguments)
    assert (result.status, result.out) == (2, "")
    assert words in result.err


def test_two_halves_end_where_the_whole_run_does(bms, write):
    broken = '[[step]]\ndo = "inject"\nfault = "open_cell"\n'
    rest = '[[step]]\ndo = "rest"\nduration_s = 600\n'
    whole = bms("sim", write("whole.toml", WORN + LOAD + broken + rest + LOAD), "--json").json
    bms("sim", write("first.toml", WORN + LOAD + broken), "--save", "end.json")
    second = bms("sim", write("second.toml", WORN + rest + LOAD), "--resume", "end.json", "--json")
    for key in ("soc", "soh", "usable_ah"):
        assert second.json["truth"][key] == pytest.approx(whole["truth"][key], rel=1e-4)
    assert whole["truth"]["usable_ah"] < 3.4


def test_a_lock_survives_into_the_next_run(bms, write):
    trips = "[limits]\nretries = 0\n" + LOAD.replace("= 6\n", "= 20\n")
    bms("sim", write("first.toml", trips), "--save", "end.json")
    second = bms("sim", write("second.toml", LOAD), "--resume", "end.json", "--json").json
    assert (second["state"], second["net_ah"]) == ("locked", 0)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda end: end.update(format=2), "Upgrade"),
        (lambda end: end["pack"].update(series=4), "saved with series = 4"),
        (lambda end: end["cells"]["soc"].pop(), "cells.soc has 5 values"),
        (lambda end: end["cells"].update(capacity_ah=[0] * 6), "cells.capacity_ah.0 is wrong"),
        (lambda end: end["bms"].pop("locked"), "locked is wrong"),
    ],
)
def test_a_damaged_or_foreign_end_state_is_refused(bms, write, tmp_path, change, words):
    bms("sim", write("mine.toml", LOAD), "--save", "end.json")
    end = json.loads((tmp_path / "end.json").read_text())
    change(end)
    (tmp_path / "end.json").write_text(json.dumps(end))
    result = bms("sim", "mine.toml", "--resume", "end.json")
    assert result.status == 2
    assert words in result.err


def test_a_run_with_strings_replays(bms, write):
    run = bms("sim", write("mine.toml", LOAD), "--out", "run.csv", "--json").json
    again = bms("replay", "run.csv", "--config", "strings-3s2p", "--json").json
    assert (again["cells"], again["faults"]) == (6, [])
    assert again["soc_end"] == pytest.approx(run["soc_end"], abs=0.01)


@pytest.mark.long
def test_fast_ageing_keeps_the_soh_and_shows_what_balancing_gives(bms, tmp_path):
    """The shipped year, cut short, with faster wear and cells that start apart."""
    usable_ah = []
    for name in ("year-balanced", "year-unbalanced"):
        text = (SHIPPED / "scenarios" / f"{name}.toml").read_text()
        text = text.replace("times = 365", "times = 20").replace("year = 3", "year = 80")
        text = text.replace("[ageing]", "soc_spread_percent = 2\n[ageing]")
        (tmp_path / "month.toml").write_text(text)
        result = bms("sim", tmp_path / "month.toml", "--json").json
        assert result["failures"] == []
        assert result["truth"]["soh"] < 94
        usable_ah.append(result["truth"]["usable_ah"])
    assert usable_ah[0] > 1.02 * usable_ah[1]
