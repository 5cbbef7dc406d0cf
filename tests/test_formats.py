"""Files as users stored them. Never edit a sample of a released format; add a folder."""

import pytest

from tests.support import ROOT, read_rows

SAMPLES = sorted((ROOT / "tests" / "formats").iterdir())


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
