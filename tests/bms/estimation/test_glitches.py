"""A reading that is wrong for some seconds moves no estimate."""

from dataclasses import replace

import numpy as np
import pytest

from tests.support import Rig


class Glitchy(Rig):
    """Four cells, of which the third can be made to read wrongly."""

    def __init__(self, cell, soc_percent, cycle_s=1.0, **tables):
        tables |= {"cell": cell, "series": 4, "afe": None}
        super().__init__("direct", tables, cycle_s=cycle_s, plant={"soc_percent": soc_percent})
        self.reads_v, read = None, self.front_end.read

        def wrongly(*args):
            measurement = read(*args)
            cell_v = measurement.cell_v.copy()
            cell_v[2] = self.reads_v or cell_v[2]
            return replace(measurement, cell_v=cell_v)

        self.front_end.read = wrongly

    def glitch(self, volts, seconds):
        self.reads_v = volts
        self.run(seconds)
        self.reads_v = None
        return self


def test_a_dip_just_after_a_change_of_load_is_no_empty_cell():
    rig = Glitchy("generic-nmc", 100, cycle_s=10.0).run(20).connect(load_a=5).run(1500)
    rig.connect(load_a=0.5).run(1210).cycle_s = 1.0
    rig.connect(load_a=1.5).run(3).glitch(2.85, 8).run(30)
    assert rig.last.soc.value == pytest.approx(rig.cells.soc.mean(), abs=0.02)
    assert rig.last.health.capacity_ah == pytest.approx(rig.pack.capacity_ah, rel=0.03)


@pytest.mark.parametrize("seconds", [3, 15])
def test_a_spike_on_the_plateau_is_no_full_cell(seconds):
    rig = Glitchy("generic-lfp", 50).run(10).connect(charger_a=0.5, charger_v=14.4).run(200)
    before = rig.last.soc.value
    assert rig.glitch(3.61, seconds).run(60).last.soc.value == pytest.approx(before, abs=0.02)


@pytest.mark.parametrize("volts", [3.75, 4.15])
def test_a_wrong_first_sample_leaves_no_trace(volts):
    rig = Glitchy("lg-hg2", 60, cycle_s=0.25).glitch(volts, 0.25)
    assert not any(snapshot.balancing for snapshot in rig.cycles(60))
    assert np.ptp(rig.memory.socs.value) < 0.005


def test_a_full_pack_is_counted_down_while_a_reading_is_not_believed():
    rig = Glitchy("generic-nmc", 97, cycle_s=4.0).run(8).connect(charger_a=3, charger_v=16.8)
    rig.run_until(lambda: rig.last.soc.value == 1, 9000)
    rig.connect().run(70).glitch(3.7, 12).connect(load_a=3).glitch(3.65, 800).run(60)
    assert rig.last.soc.value == pytest.approx(rig.cells.soc.mean(), abs=0.02)


def test_a_perfect_current_sensor_survives_a_restart_that_drops_the_filter():
    rig = Glitchy("generic-nmc", 60, soc={"current_offset_a": 0}).run(10)
    rig.start(replace(rig.memory, learnt=type(rig.memory.learnt)()))
    assert rig.run(10).raised == []
