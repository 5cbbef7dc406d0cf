"""An owner's own rules, from the pack file to the switches, the relay and the links."""

import pytest

from bms.errors import InputError
from bms.faults import monitors
from bms.links.jbd.readings import basic_information
from bms.safety import signals
from bms.settings.pack_file import load_pack
from bms.settings.rules import READINGS
from tests.support import make_pack

HEAD = """format = 1
[pack]
cell = "generic-nmc"
series = 13
capacity_ah = 12
[gpio]
heater = 12
spare_1 = 13
[links.can]
profile = "sma"
"""
WARM = {
    "name": "too_warm",
    "watch": "highest_temperature_c",
    "above": 38,
    "delay_s": 30,
    "release": 35,
    "blocks": ["charge"],
}


@pytest.fixture
def pack_with(tmp_path):
    def write(*rules):
        tables = ("".join(f"{k} = {v!r}\n" for k, v in rule.items()) for rule in rules)
        (tmp_path / "pack.toml").write_text(HEAD + "".join(f"[[rule]]\n{t}" for t in tables))
        return tmp_path / "pack.toml"

    return write


def test_each_reading_has_a_signal_of_its_unit():
    units = {"V": "_v", "A": "_a", "°C": "_c", "K/s": "_c_per_s", "%": "_percent"}
    assert signals.BY_NAME.keys() == READINGS.keys()
    assert all(name.endswith(units[signal.unit]) for name, signal in signals.BY_NAME.items())


def test_it_is_a_row_of_the_fault_table(bms, pack_with):
    path = pack_with(WARM | {"output": "spare_1"})
    fault = monitors(path)["too_warm"]
    moments = [(0, 39), (29, 39), (30, 39), (40, 36), (50, 36), (51, 34), (56, 34)]
    assert [fault.update(*moment) for moment in moments] == [0, 0, 1, 1, 1, 1, 0]
    printed = bms("check", path, "--all").out
    for text in ("above 38 °C for 30 s", "charge, switches spare_1", *READINGS):
        assert text in printed


def test_it_blocks_switches_its_relay_and_shows_on_the_links(bms_bench, pack_with):
    path = pack_with(WARM | {"output": "spare_1"})
    bench = bms_bench(path, "direct", cycle_s=1, plant={"ambient_c": 39})
    bench.step(do="charge", current_a=1, duration_s=29, expect={"faults": []})
    bench.step(do="charge", current_a=1, duration_s=5, expect={"faults": ["too_warm"]})
    status = bench.status
    assert (status["charge_reasons"], status["outputs"]) == (["too_warm"], ["spare_1"])
    assert (bench.truth.current_a, status["discharge_switch"]) == (0, True)
    # No alarm, and the warning of a high temperature for charging: byte 5, bits 2 and 3.
    assert bench.can_frames()[0x35A].hex() == "aaaaaa02aaa6aa02"
    assert basic_information(status, [25.0], load_pack(str(path)), False)[16:18] == b"\x00\x10"
    bench.step(do="ambient", temperature_c=30, soak=True)
    bench.step(do="rest", duration_s=10, until_release="too_warm")
    assert (bench.status["outputs"], bench.status["charge_switch"]) == ([], True)


def test_two_rules_share_a_relay_and_block_nothing(bms_bench, pack_with):
    low = {"name": "low", "watch": "soc_percent", "below": 30, "output": "spare_1"}
    high = {"name": "high", "watch": "soc_percent", "above": 90, "output": "spare_1"}
    bench = bms_bench(pack_with(low, high), "direct", cycle_s=1, plant={"soc_percent": 25})
    bench.step(do="discharge", current_a=2, duration_s=10)
    assert (bench.status["outputs"], bench.truth.current_a) == (["spare_1"], -2)


def test_one_that_blocks_both_ways_leaves_the_heater_to_end_it(bms_bench, pack_with):
    cold = {"name": "cold", "watch": "lowest_temperature_c", "below": 4}
    path = pack_with(cold | {"blocks": ["discharge", "charge"]})
    bench = bms_bench(path, "direct", cycle_s=2, plant={"ambient_c": 1})
    bench.step(do="rest", duration_s=10, until_fault="cold")
    bench.step(do="rest", duration_s=600, until_release="cold")


def test_a_looser_level_loosens_nothing(bms_bench, pack_with):
    bench = bms_bench(pack_with(WARM | {"above": 70}), "direct", plant={"ambient_c": 46})
    bench.step(do="charge", current_a=1, duration_s=5, expect={"net_ah": [0, 0]})


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"name": "cell_overvoltage"}, "one of the BMS's own"),
        ({"name": "contactor_welded"}, "one of the BMS's own"),
        ({"name": "load_check"}, "one of the BMS's own"),
        ({"name": "=cmd, x"}, "small letters"),
        ({"watch": "highest_temp"}, "Did you mean highest_temperature_c"),
        ({"below": 3}, "either above or below"),
        ({"above": None}, "either above or below"),
        ({"above": 311}, "Check its unit"),
        ({"release": 40}, "Lower it"),
        ({"above": None, "below": 36}, "Raise it"),
        ({"blocks": ["heater"]}, 'must be "charge" or "discharge"'),
        ({"output": "contactor"}, "must be one of spare_1"),
        ({"output": "spare_2"}, "has no pin"),
        ({"delay": 3}, "Did you mean delay_s"),
    ],
)
def test_a_bad_rule_is_named(changes, message):
    with pytest.raises(InputError, match=rf"pack.toml: \[rule 2\] .*{message}"):
        make_pack(rule=[WARM | {"name": "first"}, WARM | changes])


@pytest.mark.parametrize(("rule", "message"), [([WARM, WARM], "twice"), (WARM, r"\[\[rule\]\]")])
def test_rules_are_a_list_of_different_names(rule, message):
    with pytest.raises(InputError, match=message):
        make_pack(rule=rule)
