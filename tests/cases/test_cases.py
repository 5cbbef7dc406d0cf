"""Scenarios in which a BMS easily harms or strands a pack. Each says what must hold."""

from pathlib import Path

import pytest

LONG = ("full-anchors-one-cell", "full-missed-load-dips", "own-draw-outside-shunt")
CASES = [
    pytest.param(path, marks=pytest.mark.long) if path.stem in LONG else path
    for folder in ("gauge", "installation", "protection", "restart")
    for path in sorted((Path(__file__).parent / folder).glob("*.toml"))
]


@pytest.mark.parametrize("path", CASES, ids=lambda path: path.stem)
def test_case(bms, path):
    assert bms("sim", path, "--json").json["failures"] == []
