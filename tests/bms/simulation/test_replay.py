import pytest

from bms.testing import Bench
from tests.support import read_rows

HEADER = "Test Time / s,Voltage / V,Current / A,Surface Temperature T1 / degC\n"


@pytest.fixture
def replay(bms, tmp_path):
    def from_text(text, *options):
        (tmp_path / "log.csv").write_text(text)
        return bms("replay", tmp_path / "log.csv", "--cell", "lg-mj1", *options)

    return from_text


@pytest.mark.parametrize("afe", ["direct", "emulated"])
@pytest.mark.long
def test_a_measured_leaf_module(bms, measured, afe):
    log = measured / "packs" / "leaf-6s-discharge.csv"
    result = bms(
        "replay", log, "--cell", "generic-nmc", "--capacity-ah", 65, "--afe", afe, "--json"
    )
    assert result.json["net_ah"] == pytest.approx(-55.3, rel=0.002)
    assert [fault for fault in result.json["faults"] if fault["blocks"]] == []


# The chip's trip lies a step under 4.25 V, so it also catches the readings of 4.250 V before.
@pytest.mark.parametrize(("afe", "earliest_s"), [("direct", 4622), ("emulated", 4500)])
@pytest.mark.long
def test_a_measured_pack_with_glitches(bms, measured, tmp_path, afe, earliest_s):
    log, out = measured / "packs" / "bench-8s-glitches.csv", tmp_path / "run.csv"
    options = ["--cell", "generic-nmc", "--capacity-ah", 15, "--afe", afe, "--json", "--out", out]
    (fault,) = [f for f in bms("replay", log, *options).json["faults"] if f["blocks"]]
    assert (fault["name"], fault["cell"], fault["blocks"]) == ("cell_overvoltage", 3, ["charge"])
    assert earliest_s <= fault["time_s"] <= 4622
    rows = read_rows(out)
    assert len(rows) == 8969
    glitches = 621, 2726, 3090, 3178, 5202, 8213
    for second in glitches:
        before, corrupt, after = rows[second - 1 : second + 2]
        assert "corrupt_sample" in corrupt["Faults"]
        assert corrupt["SOC / %"] == before["SOC / %"]
        for row in (corrupt, after):
            assert (row["Charge Switch"], row["Discharge Switch"]) == ("1", "1")
    # With other nonsense in those rows, every SOC of the whole run is the same.
    other = read_rows(log)
    for second in glitches:
        other[second] |= {name: "0.001" for name in other[second] if name.startswith("Cell")}
    lines = [",".join(other[0]), *(",".join(row.values()) for row in other)]
    (tmp_path / "other.csv").write_text("\n".join(lines))
    bms("replay", tmp_path / "other.csv", *options)
    assert [row["SOC / %"] for row in read_rows(out)] == [row["SOC / %"] for row in rows]


def test_one_row_out_for_each_row_in_at_the_logs_own_times(replay, tmp_path):
    rows = "100.5,3.35,0,25\n100.5,3.35,-3.4,25\n\n460.5,3.2,-3.4,\n461,,,\n"
    result = replay(HEADER + rows, "--out", tmp_path / "run.csv", "--json")
    written = read_rows(tmp_path / "run.csv")
    assert [row["Test Time / s"] for row in written] == ["100.5", "100.5", "460.5", "461.0"]
    socs = [float(row["SOC / %"]) for row in written]
    # By the count it is 40 %, and by the voltage 43 %.
    assert socs == [50, 50, pytest.approx(41.5, abs=1.6), socs[2]]
    assert (result.json["duration_s"], result.json["faults"]) == (360.5, [])


def test_the_estimate_carries_on_through_a_fault(replay):
    rows = "".join(f"{second},3.35,-34,25\n" for second in range(37))
    result = replay(HEADER + rows, "--json")
    assert result.status == 0
    assert "short_circuit" in [fault["name"] for fault in result.json["faults"]]
    assert result.json["net_ah"] == pytest.approx(-0.34)


def test_a_counter_column_is_never_an_input(replay):
    text = HEADER.replace("\n", ",Net Capacity / Ah\n") + "0,3.35,0,25,0\n60,3.35,0,25,-3\n"
    assert replay(text, "--json").json["soc_end"] == 50


@pytest.mark.parametrize(("told", "start"), [(51, 51), (90, 50)])
def test_an_initial_soc_stands_unless_the_voltage_rules_it_out(replay, told, start):
    assert (
        replay(HEADER + "0,3.35,0,25\n", "--initial-soc", told, "--json").json["soc_start"] == start
    )


@pytest.mark.parametrize(
    ("text", "options", "words"),
    [
        ("", [], "empty"),
        (HEADER, [], "no rows"),
        ("Test Time / s,Voltage / V\n0,3.7\n", [], "no column looks like the current"),
        (HEADER + "0,3.7,0,25\n", ["--afe", "emulated"], "3 to 16 cells, not 1"),
        (HEADER + "0,3.7,0,25\n", ["--initial-soc", "101"], "0 to 100"),
        (HEADER + "0,3.7,0,25\n", ["--capacity-ah", "-1"], "--capacity-ah"),
        (HEADER + "0,3.7,0,25\n", ["--config", "example-13s"], "either"),
    ],
)
def test_bad_input_is_refused_and_nothing_is_written(replay, tmp_path, text, options, words):
    result = replay(text, *options, "--out", tmp_path / "run.csv")
    assert (result.status, result.out) == (2, "")
    assert words in result.err
    assert [path.name for path in tmp_path.iterdir()] == ["log.csv"]


def test_the_log_is_not_overwritten(replay, tmp_path):
    text = HEADER + "0,3.7,0,25\n"
    assert replay(text, "--out", tmp_path / "log.csv").status == 2
    assert (tmp_path / "log.csv").read_text() == text


@pytest.mark.parametrize(("method", "follows"), [("counting", False), ("kalman", True)])
def test_the_method_is_a_real_choice(bms, tmp_path, method, follows):
    """A sensor that reads a third of a steady discharge: only the filter hears the voltage."""
    bench = Bench("hg2-13s", "direct", cycle_s=5, plant={"soc_percent": 90})
    rows = ["Test Time / s,Current / A,Voltage / V"]
    for _ in range(360):
        truth = bench.truth
        rows.append(f"{truth.time_s},{truth.current_a / 3 / 4},{truth.cell_v[0]}")
        bench.step(do="discharge", current_a=3, duration_s=20)
    (tmp_path / "log.csv").write_text("\n".join(rows))
    result = bms("replay", tmp_path / "log.csv", "--cell", "lg-hg2", "--method", method, "--json")
    assert (abs(result.json["soc_end"] - bench.truth.soc) < 15) == follows
