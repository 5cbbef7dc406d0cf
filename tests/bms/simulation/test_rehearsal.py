"""`bms rehearse`. `make rehearse` runs every shipped pack at its full length."""

import pytest

from bms.settings.files import SHIPPED
from bms.settings.pack_file import load_pack
from bms.simulation.rehearsal.play import Rehearsal, play
from bms.simulation.rehearsal.programme import programme


@pytest.mark.long
def test_a_careless_pack_is_told_what_to_change(bms, tmp_path):
    text = (SHIPPED / "packs" / "example-13s.toml").read_text()
    careless = text.replace("# charge_min_c = 5", "charge_min_c = -25\ncharge_max_c = 60")
    (tmp_path / "pack.toml").write_text(f"{careless}\n[checks]\nfrozen_readings = false")
    page = tmp_path / "page.html"
    result = bms("rehearse", tmp_path / "pack.toml", "--days", 1, "--json", "--report", page)
    runs = {run["name"]: run for run in result.json["runs"]}
    assert (result.status, result.json["passed"]) == (1, False)
    assert "the limit is 45 °C" in runs["Heat"]["findings"][0]
    assert "charge_max_c = 60" in runs["Heat"]["advice"][0]
    frozen = runs["Frozen readings, while charging"]
    assert (frozen["passed"], frozen["highest_cell_v"] > 4.4) == (False, True)
    assert "frozen_readings = false" in frozen["advice"][0]
    assert runs["Frost"]["passed"]  # The cell's own table allows no charge below 0 °C.
    assert "Heat: FAILED" in page.read_text()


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


INVERTER = """format = 1
[pack]
cell = "generic-lfp"
series = 15
capacity_ah = 100
[afe]
shunt_mohm = 0.5
[gpio]
{lines}
[links.can]
profile = "pylontech"
"""


def one_run(path, name):
    pack = load_pack(str(path))
    (trial,) = [t for t in programme(pack, 1, 0) if t.name.startswith(name)]
    return Rehearsal(pack, [play(str(path), trial)])


@pytest.mark.parametrize(("lines", "harm"), [("contactor = 22", "welded"), ("", "tripped")])
def test_an_inverter_without_precharge_fails_and_is_told_what_to_fit(tmp_path, lines, harm):
    (tmp_path / "pack.toml").write_text(INVERTER.format(lines=lines))
    rehearsal = one_run(tmp_path / "pack.toml", "A crash")
    assert not rehearsal.passed
    assert f"capacitor {harm}" in rehearsal.outcomes[0].findings[0]
    assert "Fit a resistor, and add [gpio] precharge" in rehearsal.lead[0]
    assert "Assumed: The load has a capacitor of 10 mF" in " ".join(rehearsal.lead)


def test_only_a_pack_with_an_inverter_link_meets_inverters():
    names = {p: [t.name for t in programme(load_pack(p), 1, 0)] for p in ("example-13s", "lfp-16s")}
    assert [sum("inverter" in name for name in each) for each in names.values()] == [0, 3]


def test_a_failure_that_raises_nothing_is_not_called_passed():
    rehearsal = one_run("example-13s", "Bleed open")
    assert (rehearsal.passed, rehearsal.outcomes[0].verdict) == (True, "not detected")
    assert "All" not in rehearsal.verdict


def test_the_verdict_names_harm_that_nothing_fitted_could_stop_and_what_would():
    pack = load_pack("example-13s")
    (trial,) = [t for t in programme(pack, 10, 0) if t.name == "Storage, 40 days"]
    rehearsal = Rehearsal(pack, [play("example-13s", trial)])
    assert rehearsal.passed
    assert "harmed by the host's own draw" in rehearsal.verdict
    assert "Fit [gpio] host_off" in rehearsal.verdict
    assert "All" not in rehearsal.verdict


def test_a_scenario_that_expects_nothing_is_not_called_passed(bms, tmp_path):
    text = 'format = 1\npack = "example-13s"\n[[step]]\ndo = "rest"\nduration_s = 1'
    (tmp_path / "plain.toml").write_text(text)
    result = bms("sim", tmp_path / "plain.toml")
    assert (result.status, "Passed" in result.out) == (0, False)
    assert "Nothing was judged" in result.out
