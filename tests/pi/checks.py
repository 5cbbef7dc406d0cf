"""`make test-pi`: the Pi guide on a real kernel and systemd. One story, so the order matters."""

import json
import shlex
from contextlib import contextmanager

import pytest

from tests.pi import guide
from tests.pi.board import CELL_V, CELLS, CONTACTOR, SHUNT_MOHM
from tests.pi.build import OUT
from tests.pi.guest import PATIENCE_S, booted
from tests.support import wait_for

EVERYTHING = {"charge", "discharge", "contactor"}
INSTALLED = "/etc/cellwarden/pack.toml"
KILL = guide.inline("sudo systemctl kill")

# What the owner does in the editor. The service can read neither file where it lies.
NANO = f"""nano() {{
    cp /opt/cellwarden/config/cells/generic-nmc.toml ~/my-cell.toml
    (umask 077; echo a-token-of-some-length > token)
    sed -i -e "s|^# cell =.*|cell = '$HOME/my-cell.toml'|" \
        -e 's|^# capacity_ah =.*|capacity_ah = 10|' \
        -e 's|^# shunt_mohm =.*|shunt_mohm = {SHUNT_MOHM}|' "$1"
    cat >> "$1" <<END
[gpio]
contactor = {CONTACTOR}
[links.jbd]
port = "/dev/ttyUSB0"
[links.can]
profile = "victron"
[links.web]
allow_writes = true
token_file = "token"
END
}}
"""

# systemd's SIGCONT would wake a process that is only stopped, but not one that is being traced.
HOLD_AND_STOP = """
import ctypes, os, sys
process, attach = int(sys.argv[1]), 16
assert ctypes.CDLL(None).ptrace(attach, process, 0, 0) == 0
os.system("systemctl stop --no-block cellwarden")
while not os.WIFSIGNALED(os.waitpid(process, 0)[1]):
    pass
"""


@pytest.fixture(scope="module")
def pi():
    with booted() as guest:
        yield guest
        (OUT / "journal.log").write_text(guest.root("journalctl -o short-monotonic"))
        assert guest.board.chip.violations == []


def until(condition):
    return wait_for(condition, PATIENCE_S)


def service(pi, fact):
    return pi.root(f"systemctl show --value --property={fact} cellwarden")


def await_running(pi):
    until(lambda: pi.board.closed == EVERYTHING)
    until(lambda: service(pi, "SubState") == "running")


@contextmanager
def opened_by_bms_off(pi, unit="cellwarden"):
    """A restarted BMS would open everything too, only later. So it matters who did."""
    await_running(pi)
    first = len(pi.board.changes)
    yield
    until(lambda: any(not closed for _, closed in pi.board.changes[first:]))
    changes = pi.board.changes[first:]
    last = next(index for index, (_, closed) in enumerate(changes) if not closed)
    (process,) = {process for process, _ in changes[: last + 1]}
    said = until(
        lambda: pi.root(f"journalctl -q -b -o cat _SYSTEMD_UNIT={unit}.service _PID={process}")
    )
    outcome = [line for line in said.splitlines() if not line.startswith("Note:")][-1]
    assert outcome.startswith("Both switches are open"), said


def assert_inverter_hears(pi, card):
    """On an unused card: a reset rewinds where QEMU's cards read, but not where they write."""
    pi.root(f"ip link set {card} up type can bitrate 500000")
    frame = pi.root(f"candump -L -n 1 -T 60000 {card},356:7FF")
    assert frame, pi.root("ip -s -d link show type can")
    centivolts = int.from_bytes(bytes.fromhex(frame.partition("356#")[2])[:2], "little")
    assert centivolts / 100 == pytest.approx(CELLS * CELL_V, abs=0.1)


def test_the_guide_makes_a_pack_file(pi):
    assert "pack.toml is valid" in pi.user(NANO + guide.DESCRIBE)
    assert pi.board.changes == []


def test_a_run_by_hand_closes_everything_and_ctrl_c_opens_it(pi):
    pi.user(f"{guide.inline('bms run ')} > bench.log 2>&1 & echo $! > bench.pid")
    until(lambda: pi.board.closed == EVERYTHING)
    pi.user("kill -INT $(cat bench.pid); tail --pid=$(cat bench.pid) -f /dev/null")
    assert pi.board.closed == set()


def test_the_guide_starts_the_service(pi):
    pi.user(guide.SERVICE)
    await_running(pi)
    assert json.loads(pi.user(f"{guide.inline('bms status')} --json"))["charge_switch"]
    assert pi.root("stat -c '%U %G %a' /etc/cellwarden/token") == "root cellwarden 640"
    assert_inverter_hears(pi, "can1")


def test_a_serial_adapter_that_is_plugged_in_late_answers(pi):
    before = service(pi, "MainPID")
    pi.monitor("device_add", driver="usb-serial", chardev="usb")
    until(lambda: "ttyUSB0" in pi.root(f"ls -l /proc/{before}/fd || true"))
    pi.usb.settimeout(2)

    def answers():
        pi.usb.sendall(bytes.fromhex("dda50300fffd77"))
        try:
            return pi.usb.recv(2) == b"\xdd\x03"
        except TimeoutError:
            return False

    until(answers)
    assert service(pi, "MainPID") == before


def test_a_reload_moves_no_switch(pi):
    before = service(pi, "MainPID"), len(pi.board.changes)
    pi.user("printf '[charge]\\ncurrent_a = 2\\n' >> pack.toml")
    pi.user(guide.SERVICE)
    pi.root(f"sed -i 's/^current_a = 2/current_a = 1.5/' {INSTALLED}")
    pi.user(guide.inline("sudo systemctl reload"))
    until(
        lambda: 0 < json.loads(pi.user("bms status --json"))["limits"]["charge"]["current_a"] <= 1.5
    )
    assert (service(pi, "MainPID"), len(pi.board.changes)) == before


def test_kill_9(pi):
    with opened_by_bms_off(pi):
        pi.user(KILL)


def test_a_frozen_process_and_then_a_slow_bms_off(pi):
    with opened_by_bms_off(pi):
        process = service(pi, "MainPID")
        pi.root(
            f"kill -STOP {process}; until grep -q '^State:.T' /proc/{process}/status; do :; done"
        )
        # Over twice TimeoutStopSec.
        pi.board.stall_s = 25
    assert "Watchdog timeout" in pi.root("journalctl -u cellwarden")


def test_a_hung_process_is_killed_on_stop(pi):
    with opened_by_bms_off(pi):
        pi.root(f"timeout 60 python3 -c {shlex.quote(HOLD_AND_STOP)} {service(pi, 'MainPID')}")
    until(lambda: service(pi, "ActiveState") == "failed")
    assert service(pi, "Result") == "timeout"


def test_the_installed_copy_installs_again(pi):
    assert pi.board.closed == set()
    pi.user(f"sudo bms install {INSTALLED}")
    await_running(pi)


def test_a_reset(pi):
    with opened_by_bms_off(pi, "cellwarden-off"):
        pi.reset()
    await_running(pi)


def test_can_is_up_after_the_reboot_and_for_a_late_adapter(pi):
    assert_inverter_hears(pi, "can2")
    pi.root("modprobe -r kvaser_pci; modprobe kvaser_pci")
    assert_inverter_hears(pi, "can3")


def test_a_typo_in_the_pack_file_and_then_a_crash(pi):
    with opened_by_bms_off(pi):
        pi.root(f"printf '[limits]\\ncell_max_v = 4,2\\n' >> {INSTALLED}")
        pi.user(KILL)
    until(lambda: service(pi, "ActiveState") == "failed")
    assert (service(pi, "ExecMainStatus"), pi.board.closed) == ("2", set())
