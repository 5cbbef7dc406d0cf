"""Scenarios in which a BMS easily harms or strands a pack. Each says what must hold."""

from pathlib import Path

import pytest

CASES = sorted(Path(__file__).parent.glob("*/*.toml"))


@pytest.mark.parametrize("path", CASES, ids=lambda path: path.stem)
def test_case(bms, path):
    assert bms("sim", path, "--json").json["failures"] == []
