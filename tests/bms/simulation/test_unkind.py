"""What makes the simulator unkind, each against a figure worked out by hand."""

import numpy as np
import pytest

from bms.errors import InputError

PACK = """format = 1
[pack]
cell = "generic-nmc"
series = 10
capacity_ah = 10
{pack}
[afe]
shunt_mohm = 2.0
thermistors = [1, 2, 3]
{more}
"""


@pytest.fixture
def bench_of(bms_bench, tmp_path):
    def make(afe="direct", pack="", more="", **tables):
        (tmp_path / "pack.toml").write_text(PACK.format(pack=pack, more=more))
        return bms_bench(tmp_path / "pack.toml", afe, **tables)

    return make


def test_the_true_cells_may_be_of_another_make(bench_of):
    # This cell's line runs straight from 2.5 to 4.2 V.
    bench = bench_of(plant={"cell": "lg-mj1", "soc_percent": 50})
    assert bench.truth.cell_v[0] == pytest.approx(3.35)
    assert bench.status["soc"] == pytest.approx(10, abs=1)
    with pytest.raises(InputError, match=r"\[plant\] cell: .*no such file"):
        bench_of(plant={"cell": "nothing"})


@pytest.mark.parametrize("afe", ["direct", "emulated"])
def test_each_channel_has_an_error_of_its_own(bench_of, afe):
    bench = bench_of(afe, seed=1, sensors={"cell_error_v": 0.01, "thermistor_error_c": 1.5})
    bench.step(do="rest", duration_s=4)
    errors_v = np.subtract(bench.status["cell_v"], bench.truth.cell_v)
    assert 0.005 < np.abs(errors_v).max() < 0.0103 < np.ptp(errors_v)
    assert 0.2 < np.ptp(bench.status["temperature_c"]) <= 3.05


def test_the_chips_trip_lies_anywhere_in_its_tolerance(bench_of):
    def trips(seed, amps):
        limits = {"discharge_delay_s": 0.02}
        bench = bench_of("emulated", seed=seed, sensors={"chip_tolerances": True}, limits=limits)
        bench.step(do="rest", duration_s=4)
        bench.step(do="discharge", current_a=amps, duration_s=0.25)
        return not bench.status["discharge_switch"]

    # 39 mV on 2 mΩ, ±10 % and ±2.5 mV: from 16.3 to 22.7 A.
    shares = [np.mean([trips(seed, amps) for seed in range(12)]) for amps in (16.2, 18, 21, 22.8)]
    assert shares[0] == 0 < shares[1] < shares[2] < shares[3] == 1


def test_a_charger_hears_of_the_limits_late(bench_of):
    bench = bench_of(cycle_s=1)
    late = {"do": "charge", "current_a": 5, "follow_limits": True, "lag_s": 20}
    bench.step(**late, duration_s=60)
    bench.step(do="ambient", temperature_c=2, soak=True)
    bench.step(**late, duration_s=20, expect={"current_a": [5, 5]})
    bench.step(**late, duration_s=3, expect={"current_a": [1.5, 1.7]})


def test_wobble_and_pulses(bench_of):
    bench, amps = bench_of(), []
    for _ in range(60):
        bench.step(do="discharge", current_a=5, wobble_percent=20, duration_s=0.25)
        amps.append(-bench.truth.current_a)
    assert (min(amps), max(amps)) == pytest.approx((4, 6), abs=0.02)
    pulses = {"do": "discharge", "current_a": 6, "pulse_s": 1, "gap_s": 3, "duration_s": 240}
    bench.step(**pulses, expect={"net_ah": [-0.10001, -0.09999]})
    with pytest.raises(InputError, match="Shorten cycle_s"):
        bench_of(cycle_s=2).step(**pulses)


@pytest.mark.parametrize("through", [False, True])
def test_the_host_draws_on_the_cells_whatever_the_switches_do(bench_of, through):
    pack = f"host_draw_w = 3.74\nhost_through_shunt = {str(through).lower()}"
    bench = bench_of(pack=pack, cycle_s=10)
    bench.step(do="command", command="off")
    bench.step(do="rest", duration_s=3600, expect={"faults": []})
    assert (bench.truth.soc, bench.truth.current_a) == pytest.approx((49, 0), abs=0.02)
    assert bench.status["current_a"] == pytest.approx(-0.1 * through, abs=0.002)


@pytest.mark.parametrize(("supply", "amps"), [("pack", -1), ("external", 0)])
def test_a_heater_on_the_pack_is_a_load(bench_of, supply, amps):
    more = f'[gpio]\nheater = 12\n[thermal]\nheater_supply = "{supply}"'
    bench = bench_of(more=more, cycle_s=1, plant={"ambient_c": 2, "heater_w": 37})
    bench.step(do="rest", duration_s=60)
    assert bench.truth.current_a == pytest.approx(amps, abs=0.01)
    assert bench.truth.temperature_c[0] == pytest.approx(3.4, abs=0.1)


def test_an_open_thermistor_reads_what_its_pin_is_clamped_to(bench_of):
    bench = bench_of("emulated")
    # Two thirds of 3.3 V is 20 kΩ, which a 103AT has at 7.4 °C.
    bench.step(do="inject", fault="open_thermistor", thermistor=2, pin_v=2.2)
    bench.step(do="rest", duration_s=5)
    assert bench.status["temperature_c"] == pytest.approx([25, 7.4, 25], abs=0.1)


def test_a_heater_does_not_cook_a_pack_whose_thermistors_all_read_cold(bench_of):
    bench = bench_of(more="[gpio]\nheater = 12", longest_cycle_s=60, plant={"heater_w": 150})
    for thermistor in (1, 2, 3):
        bench.step(do="inject", fault="open_thermistor", thermistor=thermistor, pin_v=2.6)
    bench.step(do="rest", duration_s=6 * 3600, expect={"highest_temperature_c": [30, 55]})


@pytest.mark.parametrize("afe", ["direct", "emulated"])
def test_stretched_cycles_give_what_real_ones_do(bench_of, afe):
    def run(**pace):
        more = "[gpio]\ncontactor = 22\nheartbeat = 23"
        bench = bench_of(afe, more=more, plant={"soc_percent": 95}, **pace)
        bench.step(do="charge", current_a=5, voltage_v=46, duration_s=600)
        return bench

    real, stretched = run(), run(longest_cycle_s=600)
    assert stretched.truth.soc == pytest.approx(real.truth.soc, abs=0.05)
    assert stretched.truth.cell_v == pytest.approx(real.truth.cell_v, abs=0.005)
    assert stretched.truth.time_s == 600
    assert stretched.status["loop"]["cycles"] < real.status["loop"]["cycles"] / 15


@pytest.mark.parametrize("crash", [False, True])
def test_frozen_readings_stay_frozen_over_a_reboot(bench_of, crash):
    bench = bench_of("emulated", cycle_s=0.5)
    bench.step(do="rest", duration_s=5)
    bench.step(do="inject", fault="frozen_readings")
    bench.step(do="discharge", current_a=5, duration_s=60, expect={"faults": ["frozen_readings"]})
    bench.step(do="reboot", crash=crash)
    bench.step(do="discharge", current_a=0.1, duration_s=30, expect={"net_ah": [0, 0]})
    bench.step(do="repair")
    bench.step(do="discharge", current_a=5, duration_s=30, expect={"current_a": [-5, -5]})
