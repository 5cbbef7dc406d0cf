import json
import re
import subprocess

import numpy as np
import pytest

from bms.lab.report.rehearsal_page import Run, rehearsal_page
from bms.lab.report.thinning import thin
from bms.settings.pack_file import load_pack
from bms.settings.window import Window
from tests.bms.links.test_page import Day
from tests.browser import chromium_command, open_tab
from tests.support import wait_for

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


@pytest.mark.long
def test_a_runs_page_gives_each_faults_cause_and_works_in_a_browser(bms, tmp_path, browse):
    run, page = tmp_path / "<img src=x>.csv", tmp_path / "report.html"
    bms("sim", "contactor-failures", "--out", run, "--report", tmp_path / "direct.html")
    assert bms("report", run, "--out", page).status == 0
    for html in (page.read_text(), (tmp_path / "direct.html").read_text()):
        text = " ".join(re.sub("<[^>]*>", " ", html.partition("<body>")[2]).split())
        assert "interlock_open blocks charge and discharge the interlock loop is open" in text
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


def test_references_may_repeat_and_need_only_a_time_and_an_soc(bms, tmp_path):
    run, page = tmp_path / "run.csv", tmp_path / "page.html"
    rows = "".join(f"{second},3.35,0\n" for second in range(0, 100, 10))
    (tmp_path / "log.csv").write_text(f"Test Time / s,Voltage / V,Current / A\n{rows}")
    bms("replay", tmp_path / "log.csv", "--cell", "lg-mj1", "--out", run)
    (tmp_path / "a.csv").write_text("time_s,SOC\n0,47\n50,47\n100,47\n")
    (tmp_path / "b.csv").write_text("Time (min);State of charge (%)\n0;55,5\n1;55,5\n2;55,5\n")
    both = "--reference", tmp_path / "a.csv", "--reference", tmp_path / "b.csv"
    assert bms("report", run, "--out", page, *both).status == 0
    found = re.findall(r"SOC error, RMS \((.)\.csv\)</td><td>(\S*)", page.read_text())
    assert found == [("a", "3.00"), ("b", "5.50")]
    (tmp_path / "a.csv").write_text("time_s,height\n0,47\n50,47\n")
    assert "needs only a time and an SOC" in bms("report", run, "--out", page, *both).err


def test_a_late_short_is_listed_and_marked_after_any_number_of_other_faults(bms, tmp_path):
    header = "Test Time / s,Current / A,Voltage / V,Faults,Raised,Cellwarden Log Format\n"
    faults = ["soc_low (warning): low", "cell_overvoltage (blocks charge): cell 1"] * 1500
    faults.append("short_circuit (blocks discharge): the front end tripped")
    rows = (f"{n},0,3.7,{text.split()[0]},{text},1\n" for n, text in enumerate(faults))
    (tmp_path / "run.csv").write_text(header + "".join(rows))
    assert bms("report", tmp_path / "run.csv", "--out", tmp_path / "page.html").status == 0
    html = (tmp_path / "page.html").read_text()
    assert ("There was a short circuit." in html, '"x0":3000.0' in html) == (True, True)
    assert ("2501 of them are left out" in html, "The charge is low" in html) == (True, False)


@pytest.fixture
def night(bms, tmp_path):
    """The folder of a stopped BMS, and the local time of its overload, to the minute."""
    day = Day(tmp_path / "state.db")
    day.recorder.close(day.plant.now_s())
    events = bms("events", "--state-dir", tmp_path, "--json").json["events"]
    overload = next(event for event in events if event["name"] == "discharge_overcurrent")
    return overload["id"], overload["date"][:16].replace("T", " ")


def test_an_exported_history_and_fault_have_their_dates_faults_and_peaks(bms, tmp_path, night):
    (event, minute), log, page = night, tmp_path / "log.csv", tmp_path / "page.html"
    for export in (["events", "--export", event], ["history"]):
        assert bms(*export, "--state-dir", tmp_path, "--out", log).status == 0
        result = bms("report", log, "--out", page)
        text = re.sub(
            "<[^>]*>", " ", page.read_text().partition("<body>")[2].partition("<script")[0]
        )
        assert (result.status, result.err) == (0, "")
        assert re.search(rf"The loads drew too much current\. +{minute}", text)
        assert re.search("blocks discharge +.*(25 A|tripped).* +Turn some loads off", text)
        assert re.search(r"Current +-25\.0 to", text)
    assert "There was a short circuit." in text
    assert bms("inspect", log, "--json").json["columns"]["current"]["name"] == "Current / A"


def test_a_report_fits_a_phone_scrolls_by_a_swipe_and_follows_dark_mode(bms, tmp_path, night):
    log, page = tmp_path / "log.csv", tmp_path / "page.html"
    bms("history", "--state-dir", tmp_path, "--out", log)
    bms("report", log, "--out", page)
    plot = "document.querySelector('.js-plotly-plot')"
    with open_tab(tmp_path / "profile") as tab:
        tab.resize(360, 700, touch=True)
        tab.prefer("dark")
        tab.call("Page.navigate", url=page.as_uri())
        assert wait_for(lambda: tab.value(f"{plot}?._fullLayout?.paper_bgcolor")) != "#fff"
        assert tab.value("document.documentElement.scrollWidth") <= 360
        tab.value(f"{plot}.scrollIntoView()")
        top = tab.value("scrollY")
        tab.touch(*((200, y) for y in range(200, 500, 30)))
        wait_for(lambda: tab.value("scrollY") < top - 100)


def test_a_rehearsals_failures_stand_out_and_link_to_their_runs():
    pack, trace = load_pack("e-bike-13s"), np.ones((3, 8))
    runs = [
        Run(name, verdict, "", [], [], trace) for name, verdict in (("a", "ok"), ("b", "FAILED"))
    ]
    html = rehearsal_page(pack, Window.of(pack.cell, pack), ["It failed."], runs)
    assert re.search('<tr class="bad"><td[^>]*>FAILED</td><td[^>]*><a href="#run-0">b<', html)
    assert '<h2 id="run-0" class="bad">b: FAILED' in html
    assert html.partition("<body>")[2].count('<tr class="bad">') == 1
