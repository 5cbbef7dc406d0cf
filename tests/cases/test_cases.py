"""Scenarios in which a BMS easily harms or strands a pack. Each says what must hold."""

from pathlib import Path

import pytest

LONG = (
    "bad-joint-stuck-at-99",
    "bleeding-hides-overvoltage",
    "cold-and-empty",
    "false-bleed-stuck",
    "false-frozen-plateau",
    "false-frozen-weak-heater",
    "false-open-wire",
    "frozen-then-eased",
    "full-anchors-one-cell",
    "full-current-after-deep-discharge",
    "full-missed-load-dips",
    "full-missed-wobble",
    "heater-empties-stored-pack",
    "heater-stops-short",
    "own-draw-outside-shunt",
    "shorted-switch-trickle",
)
CASES = [
    pytest.param(path, marks=pytest.mark.long) if path.stem in LONG else path
    for folder in ("gauge", "health", "installation", "protection", "restart")
    for path in sorted((Path(__file__).parent / folder).glob("*.toml"))
]


@pytest.mark.parametrize("path", CASES, ids=lambda path: path.stem)
def test_case(bms, path):
    assert bms("sim", path, "--json").json["failures"] == []


@pytest.mark.parametrize(
    "path", sorted(Path(__file__).parent.glob("installation/inrush-*.toml")), ids=lambda p: p.stem
)
def test_inrush_on_the_direct_front_end(bms, path):
    assert bms("sim", path, "--afe", "direct", "--json").json["failures"] == []
