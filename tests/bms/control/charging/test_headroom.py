"""Limits that stand for some seconds, against the same limits worked out in every second."""

import pytest

from bms.control.charging import Wish
from bms.control.charging.limits import Limiter
from bms.control.commands import Lower
from bms.estimation.power import PowerForecast
from tests.support import Rig

PACK = {"cell": "lg-hg2", "afe": None, "series": 4}


def steady_rig(**plant):
    return Rig("direct", PACK, cycle_s=1.0, plant={"soc_percent": 50} | plant).run(200)


def currents(rig, seconds):
    return [[limit.current_a for limit in each.limits[:4]] for each in rig.cycles(seconds)]


def test_in_the_middle_the_forecast_is_made_every_ten_seconds(monkeypatch):
    rig, made, forecast = steady_rig().connect(load_a=3), [], PowerForecast.forecast
    monkeypatch.setattr(PowerForecast, "forecast", lambda *a: made.append(1) or forecast(*a))
    rig.run(100)
    # One for each direction.
    assert len(made) == 20


@pytest.mark.parametrize(("soc", "circuit"), [(80, {"charger_a": 5}), (25, {"load_a": 9})])
def test_on_the_way_to_either_end_no_limit_is_higher_for_it(monkeypatch, soc, circuit):
    spared = currents(steady_rig(soc_percent=soc).connect(**circuit), 1500)
    monkeypatch.setattr(Limiter, "renew", lambda *arguments: False)
    whole = currents(steady_rig(soc_percent=soc).connect(**circuit), 1500)
    assert whole[0] != whole[-1]
    for ours, theirs in zip(spared, whole, strict=True):
        assert all(
            a <= b + 0.01 * first for a, b, first in zip(ours, theirs, whole[0], strict=True)
        )


def fall(rig):
    rig.cells.soc[1] = -0.005


@pytest.mark.parametrize("phase_s", [0, 3, 6])
@pytest.mark.parametrize(
    "change",
    [
        fall,
        lambda rig: rig.set_temperature(58),
        lambda rig: rig.loop.submit(Lower("mqtt", Wish(discharge_a=1))),
    ],
)
def test_a_cell_a_temperature_or_a_command_lowers_a_limit_at_once(change, phase_s):
    rig = steady_rig().run(phase_s)
    before_a = rig.last.limits.discharge.current_a
    change(rig)
    assert rig.run(2).last.limits.discharge.current_a < before_a / 2


@pytest.mark.parametrize("phase_s", [0, 3, 6])
def test_a_cell_that_leaves_the_others_lowers_the_ccl_at_once(phase_s):
    rig = Rig("direct", {"afe": None, "series": 4}, cycle_s=1.0, plant={"soc_percent": 62})
    before_a = rig.run(200 + phase_s).last.limits.charge.current_a
    rig.cells.soc[1] = 0.96
    assert rig.run(2).last.limits.charge.current_a < 0.8 * before_a


@pytest.mark.parametrize("phase_s", [3, 6, 9])
def test_the_soc_that_is_saved_at_a_stop_has_all_that_was_counted(phase_s):
    rig = steady_rig().connect(load_a=9).run(200 + phase_s)
    shown = rig.last.soc.value
    rig.loop.stop(rig.plant.now_s())
    rig.loop.publish(rig.plant.now_s())
    assert rig.memory.socs.value.min() == pytest.approx(shown, abs=0.0002)
