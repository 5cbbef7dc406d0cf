from bms.fault_names import Name
from bms.links.meanings import MEANINGS, Kind, meaning

BANKS = "silent", "waiting", "off", "mismatch", "doubled"


def test_every_fault_has_a_row():
    assert set(MEANINGS) == {*Name, *(f"pack_{what}" for what in BANKS)}


def test_every_fault_has_words_of_its_own():
    whats = {row.what for row in MEANINGS.values()}
    assert len(whats) == len(MEANINGS)
    assert [what for what in whats if "_" in what] == []


def test_any_other_name_is_an_owners_rule():
    kind, what, _, danger = meaning("shed_hot")
    assert (kind, what, danger) == (Kind.OTHER, "your rule “shed_hot” has tripped", False)
