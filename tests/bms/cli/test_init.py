import io
import sys

import pytest

from bms.settings.boards import BOARDS
from bms.settings.files import SHIPPED
from bms.settings.pack_file import load_pack

# A pack that suits each board: for a home, and for a vehicle.
PACKS = {
    name: [("eve-lf105", series, 1), ("samsung-35e", min(series, 13), 4)]
    for name, series in {
        "libre-solar-c1": 16,
        "libre-solar-15s80": 15,
        "ti-bq76920evm": 4,
        "bq76920": 4,
        "bq76930": 8,
        "bq76940": 15,
        "bq76952": 16,
    }.items()
}
OFFERED = [(board, use) for board in BOARDS for use in ("home", "vehicle")]


@pytest.fixture(autouse=True)
def in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "stdin", io.StringIO())


def init(bms, board, use):
    cell, series, parallel = PACKS[board][use == "vehicle"]
    sizes = "--series", series, "--parallel", parallel
    return bms("init", "--cell", cell, *sizes, "--board", board, "--use", use)


@pytest.mark.parametrize(("board", "use"), OFFERED)
def test_every_board_and_use_is_safe_and_commissions(bms, board, use):
    assert init(bms, board, use).status == 0
    assert bms("check", "pack.toml").out.startswith("pack.toml is valid.\n")
    assert bms("commission", "pack.toml", "--sim").status == 0


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("home-16s", "--cell eve-lf280k --series 16 --inverter deye"),
        ("e-bike-13s", "--cell samsung-35e --series 13 --parallel 4 --use vehicle"),
    ],
)
def test_the_examples_are_what_it_writes(bms, tmp_path, name, options):
    bms("init", *options.split())
    assert (tmp_path / "pack.toml").read_text() == (SHIPPED / "packs" / f"{name}.toml").read_text()


def test_on_a_terminal_it_asks_until_it_has_an_answer(bms, monkeypatch):
    typed = io.StringIO("eve-lf280\neve-lf280k\nmany\n16\n\n\nlibre-solar-c1\nacme\nGrowatt\n")
    typed.isatty = lambda: True
    monkeypatch.setattr(sys, "stdin", typed)
    result = bms("init")
    assert (result.status, "Did you mean eve-lf280k" in result.err) == (0, True)
    pack = load_pack("pack.toml")
    assert (pack.series, pack.afe.shunt_mohm, pack.links.can.profile) == (16, 0.3, "pylontech")
    assert None not in (pack.precharge, pack.gpio.heater)
    assert pack.host_draw_w > 0


def test_a_cell_file_is_found_from_the_pack_files_folder(bms, tmp_path):
    (tmp_path / "packs").mkdir()
    (tmp_path / 'my "cell".toml').write_text('format = 1\n[cell]\nbase = "samsung-35e"\n')
    bms("init", "--cell", 'my "cell".toml', "--series", 7, "--parallel", 4, "--out", "packs/p.toml")
    assert load_pack("packs/p.toml").capacity_ah == 13.4


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--series 16", "--cell"),
        ("--cell eve-lf280k --series 20", "stack"),
        ("--cell eve-lf280k --series 16 --board libre-solar", "Did you mean libre-solar-c1"),
        ("--cell samsung-35e --series 16 --board libre-solar-c1", "stands 60 V"),
        ("--cell eve-lf280k --series 16 --inverter acme", "deye"),
        ("--cell generic-lto --series 10 --board bq76940", "cannot protect"),
    ],
)
def test_what_cannot_work_writes_nothing(bms, tmp_path, options, cause):
    result = bms("init", *options.split())
    assert (result.status, cause in result.err, list(tmp_path.iterdir())) == (2, True, [])


def test_it_overwrites_nothing(bms, tmp_path):
    (tmp_path / "pack.toml").write_text("mine")
    assert bms("init", "--cell", "eve-lf280k", "--series", 16).status == 2
    assert (tmp_path / "pack.toml").read_text() == "mine"


def test_a_board_that_could_not_feed_a_heater_gets_none(bms):
    assert init(bms, "ti-bq76920evm", "home").status == 0
    assert load_pack("pack.toml").gpio.heater is None
