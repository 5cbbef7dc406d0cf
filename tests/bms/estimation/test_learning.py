"""A generic cell file on cells of another make, and smaller than their nameplate."""

import json

import pytest

from bms.settings.files import SHIPPED
from bms.simulation.truth import true_soc
from bms.storage.saved_state import decode, encode
from tests.support import Rig, read_rows

# Roughly an LCO cell, at the generic file's SOCs: 0.2 V above it near empty, 40 mV under at 75 %.
LCO_V = [
    2.9,
    3.27,
    3.5,
    3.62,
    3.66,
    3.69,
    3.73,
    3.76,
    3.79,
    3.83,
    3.9,
    3.99,
    4.085,
    4.135,
    4.17,
    4.2,
]


@pytest.fixture
def lco(tmp_path):
    lines = (SHIPPED / "cells" / "generic-nmc.toml").read_text().splitlines()
    lines = [f"voltage_v = {LCO_V}" if line.startswith("voltage_v") else line for line in lines]
    (tmp_path / "lco.toml").write_text("\n".join(lines))
    return str(tmp_path / "lco.toml")


def aged(generic, true_cell, cycle_s=60.0, soc_percent=60, share=85):
    cells = [{"number": n, "capacity_percent": share + n % 2} for n in (1, 2)]
    plant = {"soc_percent": soc_percent, "cell": true_cell}
    sensors = {"current_gain": 1.01, "cell_error_v": 0.005}
    tables = {"cell": generic, "series": 2, "afe": None}
    return Rig("direct", tables, cycle_s=cycle_s, plant=plant, cell=cells, sensors=sensors).run(120)


def cycle(rig):
    """Up and down within the BMS's limits. Returns the largest error."""
    errors = []
    for direction, key in (("charge", "charger_a"), ("discharge", "load_a")):
        for _ in range(round(3.4 * 3600 / rig.cycle_s)):
            limit_a = min(getattr(rig.last.limits, direction).current_a, 3.3)
            rig.connect(**{key: limit_a}, charger_v=rig.last.limits.charge_v).run(rig.cycle_s)
            errors.append(abs(rig.last.soc.value - true_soc(rig.plant.network, rig.pack)))
    return max(errors)


@pytest.mark.long
def test_an_nmc_pack_learns_its_capacity_and_keeps_it(lco):
    rig = aged("generic-nmc", lco)
    errors = [cycle(rig) for _ in range(4)]
    assert errors[0] > 0.05
    assert errors[-1] < 0.02
    assert rig.last.gauge.soh == pytest.approx(0.85, abs=2 * rig.last.gauge.soh_sd)
    assert rig.last.gauge.soh_sd < 0.02

    rig.connect(charger_a=3.3).run(1800).connect().run(3600)
    before = rig.last.gauge
    rig.start(decode(json.loads(json.dumps(encode(rig.memory, rig.pack))), rig.pack))
    assert rig.run(120).last.soc.value == pytest.approx(
        true_soc(rig.plant.network, rig.pack), abs=0.02
    )
    assert rig.last.gauge.soh == pytest.approx(before.soh, abs=0.002)


@pytest.mark.long
def test_an_lfp_pack_learns_its_capacity():
    rig = aged("generic-lfp", "a123-26650")
    errors = [cycle(rig) for _ in range(3)]
    assert errors[-1] < 0.03 < errors[0]


def test_a_full_lfp_pack_that_rests_for_a_month_stays_full():
    rig = aged("generic-lfp", "a123-26650", 30.0, 95, 100)
    rig.connect(charger_a=1, charger_v=6.9).run(5400).connect()
    rig.cycle_s = 3600.0
    for snapshot in rig.cycles(30 * 86_400):
        assert snapshot.soc.value == pytest.approx(true_soc(rig.plant.network, rig.pack), abs=0.03)


@pytest.mark.parametrize(("ambient_c", "learnt"), [(25, True), (43, True), (-18, False)])
def test_one_run_from_full_to_the_cut_off_measures_the_capacity_unless_cold_ends_it(
    ambient_c, learnt
):
    plant = {"soc_percent": 100, "cell": "lg-hg2", "ambient_c": ambient_c, "cooling_w_per_k": 1000}
    cells = [{"number": 1, "capacity_percent": 70}]
    tables = {"series": 1, "afe": None}
    rig = Rig("direct", tables, cycle_s=4.0, plant=plant, cell=cells).run(20)
    rig.connect(load_a=10).run_until(lambda: "cell_undervoltage" in rig.blocking, 3600)
    gauge = rig.connect().run(20).last.gauge
    assert gauge.soh_sd < 0.04 if learnt else gauge.soh_sd > 0.06
    assert not learnt or gauge.soh == pytest.approx(0.7, abs=2 * gauge.soh_sd)


@pytest.mark.parametrize("spoil", ["cell", "number", "shape", "kind"])
def test_a_saved_filter_that_does_not_fit_is_dropped_and_nothing_else(spoil):
    rig = Rig("direct", {"series": 2, "afe": None}).run(2)
    state = json.loads(json.dumps(encode(rig.memory, rig.pack)))
    (belief,), (kept,) = rig.memory.learnt.beliefs, decode(state, rig.pack).learnt.beliefs
    assert kept.variance == pytest.approx(belief.variance, rel=0.001)
    checksum, text = state["filter"]
    state["filter"] = {
        "cell": (checksum + 1, text),
        "number": (checksum, "/" * len(text)),
        "shape": (checksum, text[16:]),
        "kind": 7,
    }[spoil]
    kept = decode(state, rig.pack)
    assert kept.learnt.beliefs == ()
    assert kept.socs.value == pytest.approx(rig.memory.socs.value, abs=1e-5)


@pytest.mark.long
def test_a_really_aged_cell(bms, measured, tmp_path):
    """CALCE's cycler found 0.78 of 1.1 Ah, at 1C."""
    log, out = measured / "ageing" / "cs2-35_late.csv", tmp_path / "run.csv"
    result = bms(
        "replay", log, "--cell", "generic-nmc", "--capacity-ah", 1.1, "--json", "--out", out
    )
    end = json.loads(result.out)
    assert abs(end["soh"] - 70.9) < 2 * end["soh_sd"] < 8
    empty = min(read_rows(out), key=lambda row: abs(float(row["Test Time / s"]) - 194573.78))
    assert float(empty["SOC / %"]) < 4
