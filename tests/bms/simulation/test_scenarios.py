import pytest

from bms.settings.files import shipped_names
from tests.support import Rig, make_pack, read_rows

HEAD = 'format = 1\npack = "example-13s"\n'
LOAD = '[[step]]\ndo = "discharge"\ncurrent_a = 6\nduration_s = 60\n'
REPEAT = '[[step]]\ndo = "repeat"\ntimes = 2\n'
LONG = (
    "demo", "hybrid-ocv-steps", "hybrid-soc-variation", "module-solar", "solar-week",
    "tractor-balancing", "tractor-charge", "tractor-discharge", "tractor-wltc", "tractor-wltc-hot",
)  # fmt: skip


@pytest.fixture
def sim(bms, tmp_path):
    def from_text(text, *options):
        (tmp_path / "mine.toml").write_text(HEAD + text)
        return bms("sim", tmp_path / "mine.toml", *options)

    return from_text


# `make soak` runs the years. test_suite.py has them cut short.
@pytest.mark.parametrize(
    "name",
    [
        pytest.param(name, marks=pytest.mark.long) if name in LONG else name
        for name in shipped_names("scenario")
        if "year" not in name
    ],
)
def test_every_shipped_scenario_passes(bms, name):
    result = bms("sim", name, "--json")
    assert (result.status, result.json["failures"]) == (0, [])


def test_the_list_starts_each_line_with_a_name(bms):
    names = [line.split()[0] for line in bms("sim", "--list").out.splitlines()]
    assert names == shipped_names("scenario")
    assert [each["scenario"] for each in bms("sim", "--list", "--json").json["scenarios"]] == names


@pytest.mark.parametrize(("option", "afe"), [((), "emulated"), (("--afe", "direct"), "direct")])
def test_the_json(sim, option, afe):
    result = sim(LOAD, "--json", *option).json
    assert (result["afe"], result["cells"], result["duration_s"]) == (afe, 13, 60)
    assert (result["net_ah"], result["faults"]) == (pytest.approx(-0.1, abs=0.005), [])
    assert result["soc_start"] - result["soc_end"] == pytest.approx(0.83, abs=0.05)


@pytest.mark.parametrize(
    "expectation",
    [
        'faults = ["cell_overvoltage"]',
        'state = "fault"',
        "charge_switch = false",
        "discharge_switch = false",
        "soc_within_bounds = false",
        "openings = [1, 9]",
        "soc_percent = [0, 45]",
        "soc_error_percent = [1, 2]",
        "pack_v = [50, 60]",
        "current_a = [0, 6]",
        "spread_mv = [1, 2]",
        "highest_cell_v = [0, 3.7]",
        "lowest_cell_v = [3.7, 5]",
        "highest_temperature_c = [0, 25]",
        "net_ah = [0, 1]",
        "bled_ah = [0.1, 1]",
        "net_wh = [-4, 0]",
        "usable_ah = [0, 11]",
        "soh_error_percent = [1, 2]",
        "resistance_error_percent = [1, 2]",
        "short_current_a = [1, 2]",
    ],
)
@pytest.mark.parametrize("table", ["[expect]", "[step.expect]"])
def test_each_expectation_can_fail(sim, table, expectation):
    result = sim(f"{LOAD}{table}\n{expectation}", "--afe", "direct")
    assert (result.status, result.out.count("FAILED")) == (1, 1)


def test_an_unexpected_fault_fails(sim):
    result = sim(LOAD.replace("= 6\n", "= 30\n") + "[expect]\nfaults = []")
    assert result.status == 1
    assert "discharge_overcurrent was raised, but not expected" in result.out


@pytest.mark.parametrize(("target", "status"), [(49.5, 0), (40, 1)])
def test_a_step_must_reach_its_until(sim, target, status):
    assert sim(f"{LOAD}until_soc_percent = {target}").status == status


def test_a_profile_is_scaled_and_repeated(sim, tmp_path):
    (tmp_path / "load.csv").write_text("Test Time / s,Current / A\n5,0\n23,-2\n41,0\n")
    step = REPEAT + '[[step.step]]\ndo = "profile"\nfile = "load.csv"\nscale = 5'
    result = sim(step, "--json", "--afe", "direct").json
    assert (result["duration_s"], result["net_ah"]) == pytest.approx((72, -0.1), abs=0.001)


def test_an_injected_fault_and_its_repair(sim):
    steps = """
        [[step]]
        do = "inject"
        fault = "dead_cell"
        cell = 7
        [[step]]
        do = "rest"
        duration_s = 10
        [[step]]
        do = "repair"
        [[step]]
        do = "rest"
        duration_s = 10
        until_release = "dead_cell"
    """
    result = sim(steps, "--json")
    (fault,) = result.json["faults"]
    assert (fault["name"], fault["cell"]) == ("dead_cell", 7)
    assert (fault["blocks"], result.status) == (["charge", "discharge"], 0)


def test_a_run_is_repeatable_and_can_be_replayed(sim, bms, tmp_path):
    noisy = "[sensors]\nvoltage_noise_v = 0.001\ncurrent_noise_a = 0.1\n" + LOAD
    first = sim(noisy, "--json", "--out", tmp_path / "first.csv").json
    sim(noisy, "--out", tmp_path / "second.csv")
    rows = read_rows(tmp_path / "first.csv")
    assert rows == read_rows(tmp_path / "second.csv")
    assert (rows[0]["SOC / %"], rows[0]["Charge Switch"], rows[-1]["Charge Switch"]) == (
        "",
        "0",
        "1",
    )
    again = bms("replay", tmp_path / "first.csv", "--config", "example-13s", "--json").json
    assert again["faults"] == []
    for key in ("net_ah", "soc_end", "duration_s"):
        assert again[key] == pytest.approx(first[key], abs=0.01)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "no [[step]]"),
        ('[[step]]\ndo = "dance"', "[step 1] do must be one of"),
        (LOAD + LOAD.replace("current_a", "curent_a"), "[step 2] curent_a is not a known"),
        ('[[step]]\ndo = "repeat"\ntimes = 2', "[step 1] a repeat needs steps"),
        (REPEAT + LOAD.replace("step", "step.step") + "bad = 1", "[step 1.1] bad is not a known"),
        ('[[step]]\ndo = "drive"', "needs either a vehicle"),
        (LOAD + '[balancing]\nmethod = "neighbour"', "a bq76940 cannot do"),
        (LOAD + "c_rate = 1", "one of current_a, c_rate and power_w"),
        (LOAD + '[expect]\nfaults = ["overvoltage"]', "Did you mean cell_overvoltage?"),
        (LOAD + "[expect]\npack_v = [3]", "[lowest, highest]"),
        (LOAD + "[limits]\ncell_max = 4", "mine.toml: [limits] cell_max is not"),
        (LOAD + "[limits]\ncell_max_v = 4200", "with the [limits] of"),
        (LOAD + "[[cell]]\nnumber = 14", "has 13 cells"),
        ('[[step]]\ndo = "inject"\nfault = "dead_cell"\ncell = 14', "has 13 cells"),
        ('[[step]]\ndo = "profile"\nfile = "gone.csv"', "gone.csv: cannot be read"),
    ],
)
def test_a_bad_scenario_is_refused(sim, text, words):
    result = sim(text)
    assert (result.status, result.out) == (2, "")
    assert words in result.err


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["sim"], "--list"),
        (["sim", "demoo"], "Did you mean demo?"),
        (["sim", "demo", "--afe", "real"], "emulated"),
        (["sim", "tractor-charge", "--afe", "emulated"], "3 to 16 cells, not 27"),
        (["sim", "demo", "--out", "no/such/folder.csv"], "cannot be written"),
        (["simulate"], "No such command"),
    ],
)
def test_bad_arguments_get_a_line_or_two(bms, arguments, words):
    result = bms(*arguments)
    assert (result.status, result.out) == (2, "")
    assert words in result.err
    assert len(result.err.splitlines()) <= 2


def test_a_command_step_and_the_openings_that_it_causes(sim):
    off = '[[step]]\ndo = "command"\ncommand = "off"\n'
    assert sim(f'{LOAD}{off}{LOAD}[expect]\nopenings = [2, 2]\nstate = "standby"').status == 0


def test_a_repeat_judges_its_steps_each_time_and_itself_once(sim):
    inner = LOAD.replace("step", "step.step") + "expect.net_ah = [0, 1]"
    result = sim(f"{REPEAT}expect.net_ah = [-0.201, -0.199]\n{inner}", "--json", "--afe", "direct")
    assert [failure[:9] for failure in result.json["failures"]] == ["step 1.1 "] * 2


@pytest.mark.parametrize(("kind", "net_wh"), [("discharge", -5), ("charge", 5)])
def test_a_constant_power(sim, kind, net_wh):
    step = f'[[step]]\ndo = "{kind}"\npower_w = 300\nduration_s = 60'
    result = sim(step, "--json", "--afe", "direct").json
    assert result["truth"]["net_wh"] == pytest.approx(net_wh, abs=0.001)


def test_a_vehicle_draws_what_its_formula_gives(sim, tmp_path):
    (tmp_path / "ride.csv").write_text("time_s,speed_kmh\n0,18\n18,18\n36,18\n")
    vehicle = "vehicle = { mass_kg = 100, drag_area_m2 = 0.5, efficiency_percent = 80 }"
    result = sim(
        f'[[step]]\ndo = "drive"\nfile = "ride.csv"\n{vehicle}', "--json", "--afe", "direct"
    )
    # 9.81 N of rolling and 7.5 N of drag at 5 m/s, for a hundredth of an hour.
    assert result.json["truth"]["net_wh"] == pytest.approx(-17.31 * 5 / 0.8 / 100, abs=0.001)


def test_a_repeat_that_takes_no_time_ends(sim):
    inner = '{ do = "repeat", times = 100000, step = [{ do = "rest", duration_s = 0 }] }'
    assert sim(f'[[step]]\ndo = "repeat"\ntimes = 100000\nstep = [{inner}]').status == 0


@pytest.mark.parametrize("seed", range(4))
def test_strings_of_empty_lfp_cells_level_out_in_coarse_steps(seed):
    plant = {"soc_percent": 2, "soc_spread_percent": 3, "capacity_spread_percent": 3}
    pack = make_pack("a123-26650", 8, 5, strings=2)
    network = Rig("direct", pack, cycle_s=600, seed=seed, plant=plant).run(6000).plant.network
    string_v = network.by_string(network.cells.voltage_v).sum(axis=1)
    assert string_v == pytest.approx([network.pack_v] * 2, abs=0.001)
    assert abs(network.string_a()).max() < 0.1


def test_rows_from_before_the_temperatures_were_known_are_not_replayed(sim, bms, tmp_path):
    reset = '[[step]]\ndo = "inject"\nfault = "chip_reset"\n'
    sim(LOAD + reset + LOAD, "--out", tmp_path / "run.csv")
    bms("replay", tmp_path / "run.csv", "--config", "example-13s", "--out", tmp_path / "again.csv")
    pairs = zip(read_rows(tmp_path / "run.csv"), read_rows(tmp_path / "again.csv"), strict=True)
    early = [
        (float(row["Test Time / s"]) > 60, again["Current / A"])
        for row, again in pairs
        if row["Current / A"] and not row["Surface Temperature T1 / degC"]
    ]
    assert set(early) == {(False, ""), (True, "")}
