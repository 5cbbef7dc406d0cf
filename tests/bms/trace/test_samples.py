"""Stored traces. A later release may part from one, but must open it and show its events."""

import pytest

from tests.support import ROOT

FOLDER = ROOT / "tests" / "formats" / "1"


@pytest.mark.parametrize("name", ["from-the-start.trace.gz", "in-mid-run.trace.gz"])
def test_a_stored_trace_opens_whole(bms, name):
    result = bms("replay", FOLDER / name, "--json")
    assert result.status in (0, 1)
    assert any(e["text"].startswith("short_circuit") for e in result.json["recorded_events"])


def test_one_from_the_start_still_comes_to_its_fault(bms):
    result = bms("replay", FOLDER / "from-the-start.trace.gz", "--json")
    assert "short_circuit" in [fault["name"] for fault in result.json["faults"]]
