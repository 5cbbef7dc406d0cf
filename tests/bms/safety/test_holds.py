import pytest

from bms.safety import signals as s
from bms.safety.holds import MEANINGS, Hold, without_soc
from bms.safety.rule import BOTH, CHARGE, DISCHARGE, WARNING, Rule, above, below


@pytest.mark.parametrize(
    ("rules", "holds"),
    [
        ([], {}),
        ([(s.SOC, WARNING), (s.HOTTEST, BOTH)], {}),
        ([(s.SOC, DISCHARGE), (s.HOTTEST, CHARGE)], {"soc_unknown": DISCHARGE}),
        ([(s.SOC, DISCHARGE), (s.SOC, CHARGE), (s.SOC, CHARGE)], {"soc_unknown": BOTH}),
    ],
)
def test_without_a_soc_all_that_the_rules_on_soc_could_block_is_held(rules, holds):
    rules = [Rule("mine", signal, below(20, 0), above(30, 0), blocks) for signal, blocks in rules]
    assert without_soc(rules) == holds


def test_every_hold_is_explained():
    assert MEANINGS.keys() == set(Hold)
