import pytest

from bms.errors import InputError
from bms.settings.cell_file import load_cell
from bms.settings.files import shipped_names
from bms.settings.pack_file import build_pack
from bms.testing import Bench

SHEET = """format = 1
[cell]
base = "{base}"
source = "The maker's data sheet"
capacity_ah = 6.0
"""


@pytest.fixture
def load(tmp_path):
    def from_text(more="", base="generic-nmc", text=SHEET):
        (tmp_path / "cell.toml").write_text(text.format(base=base) + more)
        return load_cell(str(tmp_path / "cell.toml"))

    return from_text


def test_what_is_left_out_is_the_bases_scaled_to_the_capacity(load):
    cell, base = load("[limits]\ncell_min_v = 2.6\n"), load_cell("generic-nmc")
    assert cell.reference_ohm == pytest.approx(base.reference_ohm / 2)
    assert (cell.ocv, cell.charge_limit) == (base.ocv, base.charge_limit)
    assert (cell.limits.cell_min_v, cell.limits.cell_max_v) == (2.6, 4.25)
    assert cell.sizing.peak_current_a == 20


@pytest.mark.parametrize(
    "sheet",
    [
        "full_v = 4.2\nempty_v = 2.5\n[limits]\ncell_max_v = 4.2\ncell_min_v = 2.5\n",
        "full_v = 4.35\n[limits]\ncell_max_v = 4.4\n",
        "full_v = 4.1\nempty_v = 3.2\n",
        "[limits]\ncell_min_v = 2.0\ndischarge_min_c = -10\n",
        "max_charge_a = 2\nmax_discharge_a = 3\n",
        "[ocv]\nsoc_percent = [0, 10, 100]\nvoltage_v = [3.0, 3.5, 4.2]\n",
        "[charge_limit]\ntemperature_c = [0, 10, 25, 45]\nc_rate = [0.1, 0.3, 0.7, 0.7]\n",
    ],
)
def test_a_data_sheets_figures_make_a_safe_pack_that_runs(load, tmp_path, sheet):
    cell = load(sheet)
    assert (cell.ocv.voltage_v[0], cell.ocv.voltage_v[-1]) == (cell.empty_v, cell.full_v)
    tables = {"pack": {"cell": str(tmp_path / "cell.toml"), "series": 4}}
    assert build_pack(tables, "pack").warnings == ()
    bench = Bench(tables, "direct", cycle_s=2, referee=True)
    bench.step(do="discharge", c_rate=0.3, duration_s=60)
    assert bench.status["soc"] == pytest.approx(bench.truth.soc, abs=3)


def test_a_lower_full_voltage_lowers_the_trip(load):
    assert load("full_v = 4.1\n").limits.cell_max_v == 4.15


def test_one_charge_rating_holds_only_for_a_warm_cell(load):
    table = load("max_charge_a = 6\n").charge_limit
    assert (table.at(0), table.at(25), table.at(40)) == (0.1, 1, 1)


def test_another_cell_does_not_inherit_a_fits_trust(load):
    assert load_cell("lg-hg2").is_fitted
    assert not load(base="lg-hg2").is_fitted


@pytest.mark.parametrize(
    ("base", "more", "cause"),
    [
        ("cell.toml", "", "circle"),
        ("generic-ncm", "", "Did you mean generic-nmc"),
        ("generic-nmc", "[limits]\ncell_min_v = 2650\n", "millivolts"),
        ("generic-nmc", "[ocv]\nsoc_percent = 'x'\n", r"\[ocv\] soc_percent"),
        ("generic-nmc", "full_v = 2\n", "empty_v must be below"),
        ("generic-nmc", "[limit]\n", "limits"),
    ],
)
def test_mistakes_are_named(load, base, more, cause):
    with pytest.raises(InputError, match=cause):
        load(more, base)


def test_all_missing_keys_are_named_at_once(load):
    with pytest.raises(InputError, match=r"full_v, empty_v, balance_start_v; \[limits\].*base ="):
        load(text=SHEET.replace('base = "{base}"', ""))
    with pytest.raises(InputError, match=r"\[pack\] cell, series; \[afe\] shunt_mohm are missing"):
        build_pack({"pack": {}, "afe": {}}, "pack.toml")


@pytest.mark.parametrize("name", shipped_names("cell"))
def test_no_shipped_cell_is_unsafe_by_default(name):
    assert build_pack({"pack": {"cell": name, "series": 4}}, "pack").warnings == ()


def test_an_lf280k_may_keep_to_its_own_data_sheet():
    tables = {"limits": {"cell_min_v": 2.5, "charge_max_c": 55}, "charge": {"current_a": 280}}
    layout = {"series": 16, "rated_current_a": 280}
    assert not build_pack({"pack": layout | {"cell": "eve-lf280k"}} | tables, "pack").warnings
    generic = build_pack({"pack": layout | {"cell": "lfp-280ah"}} | tables, "pack")
    assert "the cell file is the thing to correct" in generic.warnings[0]
