import math
import shutil

import pytest

from bms.settings.files import SHIPPED

TRACTOR = ("--voltage-v", 100, "--energy-wh", 10_000)
BIKE = ("--voltage-v", 34, "--energy-wh", 500)


def test_the_published_tractor_packs(bms):
    packs = bms("design", "size", "generic-lfp", "generic-lto", *TRACTOR, "--json").json["packs"]
    keys = ("cells", "mass_kg", "volume_m3", "cost", "rated_w", "peak_w")
    published = [
        (928, 80.7, 0.0416, 4083, 10_100, 28_500),
        (132, 165, 0.116, 6139, 12_100, 121_400),
    ]
    assert [(pack["layout"], pack["chip"]) for pack in packs] == [("32s29p", None), ("44s3p", None)]
    for pack, figures in zip(packs, published, strict=True):
        assert [pack[key] for key in keys] == pytest.approx(figures, rel=0.004)


def test_the_published_currents_into_a_shorted_cell(bms):
    wanted = ("--voltage-v", 25.6, "--energy-wh", 435.2)
    (pack,) = bms("design", "size", "textbook", *wanted, "--json").json["packs"]
    assert (pack["layout"], pack["mass_kg"]) == ("8s5p", None)
    assert (pack["short_in_group_a"], pack["short_in_string_a"]) == pytest.approx(
        (136.5, 3.8), 0.002
    )


@pytest.mark.parametrize(
    ("cell", "words"), [("generic-nmc", "bq76940 at 0x08"), ("generic-lto", "there is no [afe]")]
)
def test_the_pack_file_is_valid_and_finds_its_cell(bms, tmp_path, monkeypatch, cell, words):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "packs").mkdir()
    name = '<my> "cell".toml'
    shutil.copy(SHIPPED / "cells" / f"{cell}.toml", name)
    result = bms("design", "size", name, *BIKE, "--out", "packs/p.toml", "--report", "r.html")
    assert ("cannot protect these cells" in result.out) == (cell == "generic-lto")
    assert words in bms("check", "packs/p.toml").out
    page = (tmp_path / "r.html").read_text()
    assert "&lt;my&gt;" in page
    assert "<my>" not in page


@pytest.mark.long
def test_the_three_methods_on_the_published_pack(bms, tmp_path):
    options = ("--cells-of", "balancing-none", "--samples", 5, "--report", tmp_path / "r.html")
    found = bms("design", "balancing", "strings-3s2p", *options, "--json").json
    none, passive, inductive = found["methods"]
    assert none["lowest_cell_v"] < 4.16
    assert max(passive["spread_mv"], inductive["spread_mv"]) < 5
    assert passive["drawn_wh"] > inductive["drawn_wh"] > none["drawn_wh"]
    assert inductive["usable_ah"] > passive["usable_ah"]
    for method in found["methods"]:
        assert 95 < method["round_trip_percent"] < 99
        assert abs(method["unexplained_energy_percent"]) < 0.1
        assert (method["faults"], method["finished"]) == ([], True)
    assert "Round trip" in (tmp_path / "r.html").read_text()


def test_without_a_pack_it_gives_the_circuits_and_the_published_break_even(bms):
    result = bms("design", "balancing", "--series", 4, "--samples", 5)
    assert "81 %" in next(line for line in result.out.splitlines() if line.startswith("dc bus"))
    assert "8.7 % below" in result.out


def test_a_full_window_ends_as_the_published_cell_did(bms):
    # While the capacity falls to 71 %, 750 equivalent full cycles take 886 real ones.
    cycles = 750 * -math.log(0.71) / 0.29
    use = ("--years", 2, "--cycles-per-day", cycles / 730, "--temperature-c", 35)
    full, *others = bms("design", "ageing", "groups-8s5p", *use, "--json").json["windows"]
    assert full["capacity_percent"] == pytest.approx(71, abs=1)
    assert full["resistance_percent"] == pytest.approx(205, abs=5)
    assert full["usable_wh"][2] / full["usable_wh"][0] == pytest.approx(0.71, abs=0.015)
    assert all(other["capacity_percent"] > full["capacity_percent"] for other in others)


def test_the_published_outcomes_of_steering_eight_cells(bms):
    found = bms("design", "ageing", "groups-8s5p", "--years", 4, "--temperature-c", 35, "--json")
    none, shift, depth = found.json["strategies"]
    assert none["capacity_percent"] == pytest.approx(67, abs=3)
    assert 1 <= none["spread_percent"] <= 3
    assert max(shift["spread_percent"], depth["spread_percent"]) < none["spread_percent"]
    assert shift["resistance_percent"] == pytest.approx(none["resistance_percent"], rel=0.05)
    assert depth["capacity_percent"] < none["capacity_percent"]
    assert shift["usable_wh"][0] < none["usable_wh"][0]


def test_the_ageing_table_gives_the_energy_and_owns_up_to_its_limits(bms):
    out = bms("design", "ageing", "groups-8s5p", "--years", 7).out
    assert "one published cell" in out
    assert "Year 7" in out
    new, *_, last = next(line for line in out.splitlines() if line.startswith("0-100")).split()[2:7]
    assert float(new) == pytest.approx(435.2, rel=0.02)
    assert last.endswith("*")


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["size", "generic-lpf", *BIKE], "Did you mean generic-lfp?"),
        (["size", "generic-lfp", "--voltage-v", "nan", "--energy-wh", 1], "is not from"),
        (["size", "generic-lfp", "--voltage-v", 48], "--energy-wh"),
        (["size", "generic-lfp", "--voltage-v", 1900, *BIKE[2:], "--out", "p.toml"], "594s1p"),
        (["balancing", "--cells-of", "demo"], "goes with a PACK"),
        (["balancing", "strings-3s2p", "--cells-of", "tractor-balancing"], "has 6 cells"),
        (["balancing", "--price-per-kwh", 0], "is not from"),
        (["ageing", "hg2-15"], "Did you mean hg2-15s?"),
        (["ageing", "hg2-15s", "--years", 0], "--years"),
        (["ageing", "hg2-15s", "--cycles-per-day", "nan"], "is not from"),
        (["ageing", "hg2-15s", "--temperature-c", -5], "is not from 10 to 50"),
    ],
)
def test_bad_input_gets_a_line_or_two_and_leaves_no_file(
    bms, tmp_path, monkeypatch, arguments, words
):
    monkeypatch.chdir(tmp_path)
    result = bms("design", *arguments)
    assert (result.status, result.out, list(tmp_path.iterdir())) == (2, "", [])
    assert words in result.err
    assert len(result.err.splitlines()) <= 2
