import json
import math

import pytest

from bms.settings.cell_file import load_cell


def electrode(ocp, low, high):
    return {"OCP [V]": ocp, "Minimum stoichiometry": low, "Maximum stoichiometry": high}


ANODE = electrode("0.08 + 0.9 * exp(-30 * x) - 0.02*tanh((x - 0.5) / 0.1)", 0.012, 0.852)
CATHODE = electrode({"x": [1, 0.5, 0], "y": [3.4, 3.9, 4.4]}, 0.15, 0.95)
CELL = {"Nominal cell capacity [A.h]": 12.5}
CELL |= {"Lower voltage cut-off [V]": 2.7, "Upper voltage cut-off [V]": 4.2}


def ocv_v(soc):
    x, y = 0.012 + 0.84 * soc, 0.95 - 0.8 * soc
    return 4.4 - y - (0.08 + 0.9 * math.exp(-30 * x) - 0.02 * math.tanh((x - 0.5) / 0.1))


@pytest.fixture
def fit(bms, tmp_path):
    def from_parts(anode=ANODE, cell=CELL):
        parts = {"Cell": cell, "Negative electrode": anode, "Positive electrode": CATHODE}
        content = {"Header": {"BPX": "0.4.0"}, "Parameterisation": parts}
        (tmp_path / "in.json").write_text(json.dumps(content, indent=1))
        return bms("fit", tmp_path / "in.json", "--out", tmp_path / "cell.toml")

    return from_parts


SIZES = {"Surface area per unit volume [m-1]": 4e5, "Particle radius [m]": 5e-6}
SIZES["Maximum concentration [mol.m-3]"] = 3e4


@pytest.mark.parametrize("anode", [ANODE, {"Particle": {"a": ANODE | SIZES, "b": ANODE | SIZES}}])
def test_capacity_limits_and_curve(fit, tmp_path, anode):
    assert fit(anode).status == 0
    cell = load_cell(str(tmp_path / "cell.toml"))
    assert (cell.cell.capacity_ah, cell.limits.cell_min_v, cell.full_v) == (12.5, 2.7, 4.2)
    for percent in (5, 20, 50, 90):
        assert cell.rested_v(percent) == pytest.approx(ocv_v(percent / 100), abs=0.003)
    assert not cell.is_fitted


@pytest.mark.parametrize(
    "formula",
    [
        "open('{mark}', 'w')",
        "abs(x)",
        "x.real",
        "[x for x in ()]",
        "9 ** 9 ** 9 ** 9",
        "x ^ 2",
        "1 / 0",
        "(" * 500 + "x" + ")" * 500,
        "-" * 15_000 + "x",
        "1" * 400,
        "",
        None,
        {"x": [0, 1], "y": [1]},
    ],
    ids=lambda formula: str(formula)[:12],
)
def test_a_formula_is_data(fit, tmp_path, formula):
    if isinstance(formula, str):
        formula = formula.format(mark=tmp_path / "ran")
    result = fit(ANODE | {"OCP [V]": formula})
    assert (result.status, "Negative electrode > OCP [V]" in result.err) == (2, True)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["in.json"]


def test_the_curve_ends_at_the_cut_offs(fit, tmp_path):
    assert fit(cell=CELL | {"Upper voltage cut-off [V]": 4.1}).status == 0
    assert load_cell(str(tmp_path / "cell.toml")).rested_v(100) == pytest.approx(4.1, abs=0.003)


def test_a_partial_file_names_what_it_lacks(fit):
    assert "Cell > Lower voltage cut-off [V] is missing" in fit(cell={}).err
