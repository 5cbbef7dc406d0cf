"""`bms rehearse`. `make rehearse` runs every shipped pack at its full length."""

import pytest

from bms.settings.files import SHIPPED
from bms.settings.pack_file import load_pack
from bms.simulation.rehearsal.play import play
from bms.simulation.rehearsal.programme import programme


@pytest.mark.long
def test_a_careless_pack_is_told_what_to_change(bms, tmp_path):
    text = (SHIPPED / "packs" / "example-13s.toml").read_text()
    careless = text.replace("# charge_min_c = 5", "charge_min_c = -25")
    (tmp_path / "pack.toml").write_text(f"{careless}\n[checks]\nfrozen_readings = false")
    page = tmp_path / "page.html"
    result = bms("rehearse", tmp_path / "pack.toml", "--days", 1, "--json", "--report", page)
    runs = {run["name"]: run for run in result.json["runs"]}
    assert (result.status, result.json["passed"]) == (1, False)
    assert "charged at -" in runs["Frost"]["findings"][0]
    assert "charge_min_c = -25" in runs["Frost"]["advice"][0]
    frozen = runs["Frozen readings, while charging"]
    assert (frozen["passed"], frozen["highest_cell_v"] > 4.4) == (False, True)
    assert "frozen_readings = false" in frozen["advice"][0]
    assert runs["Heat"]["passed"]
    assert "Frost: FAILED" in page.read_text()


@pytest.mark.long
def test_a_sound_pack_passes(bms):
    result = bms("rehearse", "example-13s", "--days", 1, "--seed", 7)
    assert (result.status, "FAILED" in result.out) == (0, False)
    assert "A contactor in series" in result.out


@pytest.mark.parametrize(
    ("pack", "verdict"), [("example-13s", "warned"), ("contactor-13s", "passed")]
)
def test_a_contactor_turns_a_warning_into_a_pass(pack, verdict):
    trials = [t for t in programme(load_pack(pack), 1, 0) if "switch shorted" in t.name]
    assert [play(pack, trial).verdict for trial in trials] == [verdict] * 3


def test_it_writes_over_no_input(bms, tmp_path):
    path = tmp_path / "pack.toml"
    path.write_text((SHIPPED / "packs" / "example-13s.toml").read_text())
    assert bms("rehearse", path, "--report", path).status == 2
