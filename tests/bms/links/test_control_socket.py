"""A command that has timed out must not act later, unless it turns the pack off."""

import socket
from contextlib import closing

import pytest

from bms.control.commands import BY_NAME
from bms.links import control_socket, unix_socket
from tests.bms.links.support import LinkedRig


@pytest.fixture
def stalled(tmp_path, monkeypatch):
    monkeypatch.setattr(control_socket, "_EFFECT_S", 0.05)
    rig = LinkedRig({}, {"gpio": {"heater": 12, "contactor": 22}}).run(4)
    loop, rig.path = rig.loop, tmp_path / "control.sock"
    parts = rig.feed, loop.submit, loop.withdraw, None, lambda _: None, {}
    with closing(control_socket.ControlSocket(rig.path, *parts)):
        yield rig


@pytest.mark.parametrize(
    ("name", "waiting"), [("on", []), ("clear", []), ("off", [BY_NAME["off"]])]
)
def test_a_stalled_loop_finds_only_off_waiting(stalled, name, waiting):
    assert "not carried" in unix_socket.ask(stalled.path, {"command": name})["error"]
    assert list(stalled.loop.commands) == waiting


def test_a_client_that_has_left_is_not_obeyed(stalled, monkeypatch):
    carried = []
    monkeypatch.setattr(control_socket.ControlSocket, "carry_out", lambda _, c: carried.append(c))
    with socket.socket(socket.AF_UNIX) as first, unix_socket.address(stalled.path) as address:
        # The server waits for this one's request, while the others come and go.
        first.connect(address)
        for name in ("on", "off"):
            with socket.socket(socket.AF_UNIX) as client:
                client.connect(address)
                unix_socket.send(client, {"command": name})
    assert unix_socket.ask(stalled.path, {"command": "status"})["state"] == "active"
    assert carried == [BY_NAME["off"]]


def test_the_status_shows_the_equipment_and_doubts_the_switches_on_a_dead_bus(stalled, bms):
    state = "--state-dir", stalled.path.parent
    text = " ".join(bms("status", *state).out.split())
    assert ("Contactor closed Heater off" in text, "may still be" in text) == (True, False)
    stalled.inject("dead_bus").run(4)
    assert "The switches may still be closed" in bms("status", *state).out
