import json
import re
import subprocess

import numpy as np
import pytest

from bms.lab.report.thinning import thin
from tests.browser import chromium_command

# Zooms the time axis, and writes what the page then shows into its title.
PROBE = """<script>
const plot = document.querySelector(".js-plotly-plot");
Plotly.relayout(plot, {"xaxis.range": [10, 20]}).then(() => document.title = JSON.stringify({
    lines: plot.querySelectorAll("path.js-line").length,
    time_axes: plot._fullLayout._subplots.xaxis.length,
    range: plot._fullLayout.xaxis.range,
    highest_v: Math.max(...plot.data[0].y),
    injected: document.querySelectorAll("img").length,
}));
</script>"""


@pytest.fixture
def browse(tmp_path):
    chromium = chromium_command(tmp_path / "profile")

    def probe(page):
        (tmp_path / "probed.html").write_text(
            page.read_text().replace("</body>", PROBE + "</body>")
        )
        command = [*chromium, "--dump-dom", (tmp_path / "probed.html").as_uri()]
        dom = subprocess.run(command, capture_output=True, text=True, timeout=120).stdout
        return json.loads(re.search("<title>(.*?)</title>", dom)[1])

    return probe


def test_thinning_keeps_every_extreme_at_its_own_time():
    values = np.random.default_rng(0).normal(size=(10_001, 2))
    values[777], values[5000:5100, 1] = (9, -9), np.nan
    times, kept = thin(np.arange(10_001.0), values, 100)
    assert kept.shape[1] <= 102
    assert (times[0, kept[0].argmax()], times[1, np.nanargmin(kept[1])]) == (777, 777)
    assert (np.diff(times) >= 0).all()


def test_a_runs_page_gives_each_faults_cause_and_works_in_a_browser(bms, tmp_path, browse):
    run, page = tmp_path / "<img src=x>.csv", tmp_path / "report.html"
    bms("sim", "contactor-failures", "--out", run, "--report", tmp_path / "direct.html")
    assert bms("report", run, "--out", page).status == 0
    for html in (page.read_text(), (tmp_path / "direct.html").read_text()):
        assert (
            "<td>interlock_open</td><td>blocks charge and discharge</td><td>the interlock "
            "loop is open" in html
        )
        assert '"y0":4.25' in html
    shown = browse(page)
    assert (shown["time_axes"], shown["range"], shown["injected"], shown["lines"] > 20) == (
        1,
        [10, 20],
        0,
        True,
    )


@pytest.mark.long
def test_fifty_hours_of_15_cells_stay_under_10_mb_and_keep_a_spike(bms, tmp_path, browse):
    # A row every 5 s already fills every bucket; benchmarks/long_logs.py does the same at 4 Hz.
    table = np.random.default_rng(0).normal(3.7, 0.01, (36_000, 17))
    table[:, 0], table[20_000, 2] = np.arange(36_000) * 5.001, 4.321
    header = "Test Time / s,Current / A," + ",".join(f"Cell {n + 1} Voltage / V" for n in range(15))
    np.savetxt(tmp_path / "long.csv", table, "%.4f", ",", header=header, comments="")
    assert bms("report", tmp_path / "long.csv", "--out", tmp_path / "long.html").status == 0
    assert (tmp_path / "long.html").stat().st_size < 10e6
    assert browse(tmp_path / "long.html")["highest_v"] == 4.321


def test_a_reference_is_laid_over_the_run_with_error_figures(bms, tmp_path):
    # lg-mj1 is at 50 % here, and stays there. The counter says 100 % and then 47 %.
    rows = "".join(f"{second},3.35,0,{-1.802 * bool(second)}\n" for second in range(0, 100, 10))
    log, run, page = tmp_path / "log.csv", tmp_path / "run.csv", tmp_path / "page.html"
    log.write_text("Test Time / s,Voltage / V,Current / A,Net Capacity / Ah\n" + rows)
    bms("replay", log, "--cell", "lg-mj1", "--out", run)
    assert "--capacity-ah" in bms("report", run, "--out", page, "--reference", log).err
    assert not page.exists()
    bms("report", run, "--out", page, "--reference", log, "--capacity-ah", 3.4)
    figures = re.findall(r"SOC error[^<]*</td><td>([^ ]*)", page.read_text())
    assert list(map(float, figures)) == pytest.approx([(250 + 8.1) ** 0.5, 50, 3], abs=0.01)
    bms("report", run, "--out", page, "--reference", run)
    assert "<td>0.00 points" in page.read_text()
