"""Stretched cycles, against the same life in short ones."""

import pytest

from bms.settings.scenario import build_scenario
from bms.simulation.bench import Bench


def live(folder, **pace):
    plant = {"soc_percent": 40, "capacity_spread_percent": 2}
    step = {"do": "inverter", "season": "summer", "duration_s": 4 * 3600}
    tables = {"pack": "lfp-16s", "plant": plant, "step": [step]}
    scenario, snapshots = build_scenario(tables | pace, "day", folder), []
    bench = Bench(scenario, scenario.load_pack(None), "direct")
    bench.run(snapshots.append)
    return bench, snapshots


def test_a_quiet_home_takes_few_cycles_and_ends_as_it_does_in_short_ones(tmp_path):
    quick, few = live(tmp_path, cycle_s=1, longest_cycle_s=600)
    slow, many = live(tmp_path, cycle_s=10)
    # Half an hour of weather takes three long cycles, and a short one for its first step.
    assert sum(3600 <= each.time_s < 3 * 3600 for each in few) == 4 * 4
    assert quick.plant.net_wh == pytest.approx(slow.plant.net_wh, rel=0.003)
    assert few[-1].net_ah == pytest.approx(quick.plant.net_ah, rel=0.003)
    # No long cycle has passed for a gap in the measurements.
    widths = [each[-1].soc.high - each[-1].soc.low for each in (few, many)]
    assert widths[0] < widths[1] + 0.05
