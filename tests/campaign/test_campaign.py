"""A slice of `make campaign`, and that it can fail."""

from collections import Counter

import pytest

from tests.campaign import runs


# Pulses pass a body diode: behind two contactors in 4319, and ahead of a BQ76952's bypass in
# 1005323. In 2000000, the chip holds a FET open.
@pytest.mark.parametrize(
    "seed", [*range(28), 4319, *range(1_000_000, 1_000_016), 1_005_323, 2_000_000, 2_000_001]
)
def test_no_harm_and_no_stranding(seed):
    assert runs.play(seed).failures == []


def test_no_heater_runs_beside_a_cell_that_a_short_has_left_hot():
    assert runs.play(2_000_337).failures == []


# A heater that needs minutes for a ruined pack, twice, and a restart on a dead bus.
@pytest.mark.parametrize("seed", [2899, 40866, 1_004_801])
def test_the_host_leaves_neither_too_late_nor_too_soon(seed):
    assert runs.play(seed).failures == []


@pytest.mark.parametrize("seed", [1792, 1_002_487])
def test_a_current_that_wobbles_below_the_bypass_leaves_the_cycles_long(seed):
    run = runs.play(seed)
    assert (run.failures, run.cycles < 5000) == ([], True)


@pytest.mark.parametrize("seed", [6295, 8896, pytest.param(20522, marks=pytest.mark.long)])
def test_an_inverter_that_obeys_only_the_voltage_does_not_hunt_between_two_steps(seed):
    assert runs.play(seed).failures == []


# Lives that need one of the safeguards of a nearly empty pack, or of a noiseless one.
@pytest.mark.long
@pytest.mark.parametrize(
    "seed", [8223, 20705, 20957, 1_000_363, 1_002_981, 1_003_787, 1_004_870, 1_020_513]
)
def test_rare_lives(seed):
    assert runs.play(seed).failures == []


@pytest.mark.parametrize(
    ("mend", "seed"),
    [
        ("charge-trip-follows-discharge", 81),
        ("false-bleed-stuck", 112),
        ("false-frozen-weak-heater", 56),
        ("false-open-wire", 76),
        ("frozen-then-eased", 163),
        ("own-draw-through-shunt", 108),
    ],
)
def test_it_misses_a_safeguard_that_is_taken_out(mend, seed):
    assert runs.first_failure(mend, [seed]).startswith(f"{mend}: run {seed}")


def test_a_run_that_is_written_out_plays_the_same(bms, tmp_path):
    run = runs.play(163)
    result = bms("sim", runs.write_out(163, tmp_path), "--json").json
    assert (result["passed"], result["duration_s"]) == (True, pytest.approx(run.simulated_s))
    with runs.without("frozen-then-eased", None):
        assert "charged at" in bms("sim", tmp_path / "run-163.toml", "--json").json["failures"][0]


@pytest.mark.parametrize(("wrong", "fails"), [(10, False), (11, True)])
def test_more_than_one_wrong_gauge_in_a_hundred_fails_the_campaign(wrong, fails):
    gauges = Counter({(False, True): wrong, (False, False): 1000 - wrong, (True, True): 30})
    assert runs.too_many_wrong_gauges(gauges) == fails


# Cells at the ends of an LFP curve, a weak cell under plain counting, a restart on a plateau,
# a charge voltage on the plateau, a tail current as large as the charge current, and low readings.
@pytest.mark.parametrize("seed", [2854, 5014, 5098, 6950, 2600, 3338, 3466, 4363])
def test_the_gauge_is_right(seed):
    assert not runs.play(seed).wrong_gauge


# A trickle into cells that read high, and a frost that lifts the voltage after a charge.
@pytest.mark.parametrize("seed", [4795, 4880, 11220])
def test_the_plateau_does_not_pass_for_full(seed):
    assert not runs.play(seed).wrong_gauge
