import numpy as np
import pytest

from bms.links.web.drift import drifting, trends_mv
from bms.links.web.headline import summary
from tests.bms.links.test_web_plain import HEALTHY

CELLS, DAYS, ODD = 16, 30, 6
SLOWLY, SUDDENLY = np.linspace(0, 1, DAYS), np.arange(DAYS) >= DAYS - 4
ALWAYS, ONCE = np.ones(DAYS), np.arange(DAYS) == DAYS - 1


def month(seed=0, sd=0.02, **odd):
    """A healthy LFP pack in changing weather, with `odd` added to one cell's columns."""
    normal = np.random.default_rng(seed).normal
    shape = DAYS, CELLS
    columns = {
        "capacity_ah": normal(100, 1.5, CELLS) + normal(0, 0.3, shape),
        "resistance_mohm": normal(1, 0.08, CELLS) * normal(1, 0.15, (DAYS, 1)),
        "top_offset_mv": normal(0, 20, CELLS) + normal(0, 15, shape),
        "rest_offset_mv": normal(0, 2, CELLS) + normal(0, 2, shape),
    }
    for key, added in odd.items():
        columns[key][:, ODD] += added
    days = [{key: rows[day].tolist() for key, rows in columns.items()} for day in range(DAYS)]
    status = {f"cell_{key}": days[-1][key] for key in ("capacity_ah", "resistance_mohm")}
    status |= {"cell_capacity_sd_ah": [100 * sd] * CELLS, "cell_resistance_sd_mohm": [sd] * CELLS}
    return days, status | {"cell_v": [3.3] * CELLS}


def named(days, status):
    return [(drift.cell, drift.why) for drift in drifting(days, status)]


def test_healthy_packs_name_no_cell():
    assert [seed for seed in range(200) if drifting(*month(seed))] == []


@pytest.mark.parametrize(
    ("odd", "why"),
    [
        ({"rest_offset_mv": -30 * SLOWLY, "top_offset_mv": -60 * SLOWLY}, "charge"),
        ({"top_offset_mv": 160 * SLOWLY}, "charge"),
        ({"capacity_ah": -15 * SLOWLY, "rest_offset_mv": -30 * SLOWLY}, "capacity"),
        ({"capacity_ah": -15 * SLOWLY, "resistance_mohm": SUDDENLY}, "capacity"),
        ({"resistance_mohm": SLOWLY}, "resistance"),
        ({"resistance_mohm": 1.5 * SUDDENLY}, "joint"),
        # One odd day; a cell that balancing is bringing back; and estimates too unsure to judge.
        ({"rest_offset_mv": -80 * ONCE, "top_offset_mv": -200 * ONCE}, None),
        ({"top_offset_mv": -400 + 200 * SLOWLY}, None),
        ({"sd": 0.6, "capacity_ah": -15 * ALWAYS, "resistance_mohm": ALWAYS}, None),
        # Low at rest but high at the top: a little small, and not out of balance.
        ({"rest_offset_mv": -30 * SLOWLY, "top_offset_mv": 40 * ALWAYS}, None),
    ],
)
def test_a_drifting_cell_is_named_with_its_cause(odd, why):
    assert named(*month(**odd)) == ([(ODD + 1, why)] if why else [])


def test_days_with_gaps_or_from_another_pack_are_passed_over():
    days, status = month(rest_offset_mv=-30 * SLOWLY)
    for day in days:
        day["top_offset_mv"] = None
    days[0]["rest_offset_mv"], days[-2]["rest_offset_mv"] = [0.0] * 4, [None] * CELLS
    assert named(days, status) == [(ODD + 1, "charge")]
    assert named(days, status | {"packs": []}) == named([], status) == []
    trend = trends_mv(days, CELLS)[ODD]
    assert (trend[0], trend[-2], trend[-1]) == (None, None, pytest.approx(-30, abs=8))


@pytest.mark.parametrize(("live_v", "level"), [(3.3, "ok"), (3.275, "warning")])
def test_stored_days_take_the_headline_only_while_the_live_row_agrees(live_v, level):
    days, status = month(rest_offset_mv=-30 * SLOWLY, top_offset_mv=-60 * SLOWLY)
    status["cell_v"][ODD] = live_v
    (drift,) = drifting(days, status)
    assert summary(HEALTHY, [drift]).level == level
    assert drift.text.startswith("On earlier days") == (level == "ok")
