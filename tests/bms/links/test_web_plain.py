import pytest

from bms.links.plain import plain_event
from bms.links.web.headline import summary
from tests.bms.links.support import LinkedRig

HEALTHY = {"state": "active", "stale": False, "faults": [], "soc": 54.4, "current_a": -3.0}
HEALTHY |= {"charge_switch": True, "discharge_switch": True, "cell_v": []}
HEALTHY["limits"] = {way: {"current_a": 10, "reason": "soc"} for way in ("charge", "discharge")}


def fault(name, *blocks, locked=False):
    return {"name": name, "blocks": list(blocks), "locked": locked, "cell": None}


@pytest.mark.parametrize(
    ("changes", "level", "text", "do"),
    [
        ({}, "ok", "The pack is all right, 54 % full and discharging.", ""),
        ({"current_a": 0.02, "packs": []}, "ok", "The bank is all right, 54 % full and rest", ""),
        ({"state": "self_test", "stale": True}, "warning", "testing itself", "seconds"),
        ({"faults": [fault("soc_low")]}, "warning", "working, but the charge is low", "Charge"),
        (
            {"faults": [fault("overrun"), fault("charge_undertemperature", "charge")]},
            "fault",
            "The pack has stopped charging because the pack is too cold to charge.",
            "Warm",
        ),
        (
            {"faults": [fault("short_circuit", "discharge", locked=True)]},
            "fault",
            "stopped discharging",
            "until you run `bms clear`",
        ),
        (
            {"faults": [fault("pack_overvoltage", "charge"), fault("soc_low", "discharge")]},
            "fault",
            "stopped charging, because the pack's voltage is too high, and discharging too",
            "Lower",
        ),
        ({"faults": [fault("soc_high")]}, "ok", "all right", ""),
        ({"stale": True}, "stale", "unknown", "I²C"),
        (
            {"stale": True, "faults": [fault("dead_cell", locked=True), fault("contactor_welded")]},
            "fault",
            "needs you now: the contactor is stuck closed",
            "disconnect the pack now",
        ),
    ],
)
def test_the_sentence_leads_with_what_matters_most(changes, level, text, do):
    found = summary(HEALTHY | changes)
    assert (found.level, bool(found.advice)) == (level, bool(do))
    assert text in found.text
    assert do in found.advice


def test_a_held_pack_is_not_called_all_right():
    rig = LinkedRig({"web": {"allow_writes": True}}).run(6)
    assert summary(rig.feed.status()).level == "ok"
    rig.feed.hold("web", {"charge": True})
    _, text, do = summary(rig.run(1).feed.status())
    assert text == "The pack is not charging for now: held by web."
    assert do.startswith("Release the hold")


@pytest.mark.parametrize(
    ("kind", "text", "plain"),
    [
        ("fault", "cell_undervoltage (blocks discharge): cell 3", "A cell is empty."),
        ("fault", "pack_silent, shed: no socket", "A pack does not answer."),
        ("release", "soc_low released", "Over: the charge is low."),
        ("state", "state: active", "The pack is in service."),
        ("stage", "stage: float (full)", "The pack is held at a gentle voltage (float)."),
        ("note", "mqtt: refused", "mqtt: refused"),
    ],
)
def test_events_are_put_plainly(kind, text, plain):
    assert plain_event({"kind": kind, "text": text})["plain"] == plain
