"""`bms install` on a temporary root, with its commands recorded and not run."""

import os
import shutil
import sys
from dataclasses import replace
from pathlib import Path

import pytest

from bms.cli import install as command
from bms.service.install_host import Host, run_command
from bms.settings.bank_file import load_bank
from bms.settings.pack_file import load_pack
from hal.errors import HardwareError
from tests.support import ROOT

PACK = """format = 1
[pack]
cell = "{cell}"  # mine
series = 13
capacity_ah = 10
[afe]
shunt_mohm = 2.0
i2c_bus = 3
"""
CAN = '[links.can]\nprofile = "victron"\n'
WEB = "[links.web]\nallow_writes = true\n"
SECRET = "a-secret-of-some-length"
RULE = "etc/udev/rules.d/80-cellwarden-can.rules"
RESTART = ("systemctl", "restart", "cellwarden")


class Machine:
    def __init__(self, folder):
        self.root, self.home = folder / "root", folder / "home"
        self.etc, self.commands, self.failing = self.root / "etc/cellwarden", [], None
        self.home.mkdir()
        self.put("/etc/passwd", "root:x:0:0\npi:x:1000:1000\n")
        self.put("/etc/group", "i2c:x:998:\ndialout:x:20:\n")
        self.put("/run/systemd/system/any")
        program, python = Path("/srv/cw/bin/bms"), Path("/srv/cw/bin/python")
        self.put(program)
        self.put(python)
        self.host = Host(self.root, self.run, True, "pi", program, (python,))

    def put(self, name, text=""):
        path = self.root / Path(name).relative_to("/")
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text)
        for part in (path, *path.parents):
            if self.root in part.parents:
                part.chmod(0o755)
        return path

    def run(self, words):
        self.commands.append(words)
        if self.failing in words:
            raise HardwareError("It failed.")

    def pack(self, more="", cell="generic-nmc"):
        path = self.home / "pack.toml"
        path.write_text(PACK.format(cell=cell) + more)
        return path

    def with_token(self, more=""):
        (self.home / "token").write_text(SECRET)
        return self.pack(f'{WEB}token_file = "token"\n{more}')

    def contents(self):
        return {
            path: (path.is_file() and path.read_bytes(), path.stat().st_mode)
            for path in self.root.rglob("*")
        }


@pytest.fixture
def pi(tmp_path, monkeypatch):
    machine = Machine(tmp_path)
    monkeypatch.setattr(command, "this_host", lambda: machine.host)
    return machine


@pytest.fixture
def refused(bms, pi):
    def attempt(pack, status):
        before = pi.contents()
        done = bms("install", pack)
        assert (done.status, pi.commands, pi.contents()) == (status, [], before)
        return done.err

    return attempt


def test_a_first_install(bms, pi):
    assert bms("install", pi.pack()).status == 0
    assert [" ".join(words) for words in pi.commands] == [
        "groupadd --system cellwarden",
        "groupadd --system gpio",
        "useradd --system --gid cellwarden --no-create-home --shell /usr/sbin/nologin cellwarden",
        "usermod --append --groups cellwarden pi",
        "systemctl daemon-reload",
        "systemctl enable cellwarden",
        "sync",
        "systemctl restart cellwarden",
    ]
    assert (pi.etc / "pack.toml").read_bytes() == pi.pack().read_bytes()
    boot, main = (path.read_text() for path in sorted(pi.root.glob("etc/systemd/system/*")))
    assert "ExecStart=/srv/cw/bin/bms run /etc/cellwarden/pack.toml" in main
    assert "/srv/cw/bin/bms off" in main
    assert "/srv/cw/bin/bms off" in boot
    assert " /dev/i2c-3\n" in boot
    assert "/opt/" not in boot + main


def test_a_dry_run_needs_no_root_and_prints_what_a_real_one_does(bms, pi):
    pack = pi.with_token(CAN)
    before, as_root, pi.host = pi.contents(), pi.host, replace(pi.host, is_root=False)
    dry = bms("install", pack, "--dry-run")
    assert (dry.status, pi.commands, pi.contents()) == (0, [], before)
    pi.host = as_root
    assert dry.out.splitlines()[:-1] == bms("install", pack).out.splitlines()[:-1]
    assert "Write /etc/cellwarden/token" in dry.out
    assert SECRET not in dry.out + dry.err


@pytest.mark.parametrize("form", ["{}", "parts/{}", "../outside/{}", "HOME/{}"])
def test_the_copy_loads_by_itself_and_installs_again(bms, pi, form):
    cell, password, token = (
        form.format(name).replace("HOME", str(pi.home)) for name in ("mine.toml", "word", "key")
    )
    (pi.home / cell).parent.mkdir(exist_ok=True)
    shutil.copy(ROOT / "config/cells/generic-nmc.toml", pi.home / cell)
    (pi.home / password).write_text("password")
    (pi.home / token).write_text(SECRET)
    mqtt = f"[links.mqtt]\nhost = 'localhost'\nusername = '{password}'\n"
    pack = pi.pack(f"{mqtt}password_file = '{password}'\n{WEB}token_file = '{token}'\n", cell)
    umask = os.umask(0o077)
    try:
        assert bms("install", pack).status == 0
    finally:
        os.umask(umask)
    shutil.rmtree((pi.home / cell).parent)

    copy = load_pack(str(pi.etc / "pack.toml"))
    assert copy.links.mqtt.username == password
    assert "# mine" in (pi.etc / "pack.toml").read_text()
    secrets = [pi.etc / copy.links.mqtt.password_file, pi.etc / copy.links.web.token_file]
    assert [path.read_text() for path in secrets] == ["password", SECRET]
    for path in (pi.etc, *pi.etc.rglob("*")):
        mode = 0o755 if path.is_dir() else 0o640 if path in secrets else 0o644
        assert path.stat().st_mode & 0o777 == mode
    assert [words[1] for words in pi.commands if words[0] == "chgrp"] == ["cellwarden"] * 2

    pi.put("/etc/passwd", "cellwarden:x:999:999\n")
    pi.put("/etc/group", "i2c:\ngpio:\ndialout:\ncellwarden:\n")
    before, pi.commands = pi.contents(), []
    assert bms("install", pi.etc / "pack.toml").status == 0
    assert (pi.contents(), pi.commands[-1]) == (before, ("systemctl", "reload", "cellwarden"))
    assert not {"useradd", "groupadd"} & {words[0] for words in pi.commands}


def test_two_files_never_share_a_name(pi, refused):
    shutil.copy(ROOT / "config/cells/generic-nmc.toml", pi.home / "mine.toml")
    (pi.home / "cell.toml").write_text(SECRET)
    pack = pi.pack(f'{WEB}token_file = "cell.toml"\n', pi.home / "mine.toml")
    assert "two files would become /etc/cellwarden/cell.toml" in refused(pack, 2)


def test_can_comes_up_now_and_whenever_it_appears_until_the_pack_drops_it(bms, pi):
    assert bms("install", pi.pack(f'{CAN}channel = "can7"')).status == 0
    rule = (pi.root / RULE).read_text()
    assert 'ACTION=="add|move", SUBSYSTEM=="net", KERNEL=="can7"' in rule
    assert "bitrate 500000" in rule
    assert "--sysname-match=can7" in pi.commands[-3]
    assert bms("install", pi.pack(f'{CAN}interface = "slcan"\nchannel = "/dev/x"')).status == 0
    assert ("rm", str(pi.root / RULE)) in pi.commands


@pytest.mark.parametrize(
    ("more", "cause"),
    [
        ("[limits]\ncell_max_v = 4,2", "not valid TOML"),
        (f'{CAN}channel = "/dev/ttyACM0"', "must be a network interface"),
        (WEB, "name that as token_file"),
        (f'{WEB}token_file = "pack.toml"', "needs a token"),
        ('[links.web]\ntoken_file = "absent"', "token_file cannot be read"),
        ('[links.mqtt]\nhost = "localhost"', "name that as password_file"),
    ],
)
def test_a_pack_that_the_service_could_not_run_is_refused(pi, refused, monkeypatch, more, cause):
    monkeypatch.setenv("CELLWARDEN_WEB_TOKEN", SECRET)
    monkeypatch.setenv("CELLWARDEN_MQTT_PASSWORD", SECRET)
    assert cause in refused(pi.pack(more), 2)


def test_a_pack_without_a_board_is_refused(pi, refused):
    pack = pi.pack()
    pack.write_text(pack.read_text().partition("[afe]")[0])
    assert "no [afe] table" in refused(pack, 2)


def test_a_missing_extra_is_refused(pi, refused, monkeypatch):
    monkeypatch.delitem(sys.modules, "drivers.gpio", raising=False)
    monkeypatch.setitem(sys.modules, "gpiod", None)
    assert "needs gpiod" in refused(pi.pack("[gpio]\ncontactor = 22"), 1)


@pytest.mark.parametrize(
    ("program", "cause"),
    [
        ("/home/pi/.venv/bin/bms", "may not look into /home"),
        ("/tmp/cw/bms", "may not look into /tmp"),
        ("/opt/my cw/bms", "without spaces"),
    ],
)
def test_a_program_that_the_unit_could_not_execute_is_refused(bms, pi, refused, program, cause):
    pi.put(program)
    pi.host = replace(pi.host, program=Path(program))
    assert cause in refused(pi.pack(), 1)
    assert cause in bms("install", pi.pack(), "--dry-run").err


def test_a_python_that_is_a_link_into_a_home_is_refused(pi, refused):
    link = pi.root / "srv/cw/bin/python"
    link.unlink()
    link.symlink_to(pi.put("/root/.pyenv/python"))
    assert "may not look into /root" in refused(pi.pack(), 1)


def test_a_closed_folder_is_refused(pi, refused):
    (pi.root / "srv/cw").chmod(0o750)
    assert "srv/cw is closed" in refused(pi.pack(), 1)


def test_it_needs_root_and_systemd(pi, refused):
    pi.host = replace(pi.host, is_root=False)
    assert "Use sudo" in refused(pi.pack(), 1)
    shutil.rmtree(pi.root / "run")
    assert "needs systemd" in refused(pi.pack(), 1)


@pytest.mark.parametrize("installed", [False, True])
@pytest.mark.parametrize("failing", ["usermod", "chgrp", "the last file"])
def test_a_failure_leaves_the_files_as_they_were(bms, pi, failing, installed):
    if installed:
        assert bms("install", pi.pack()).status == 0
    if failing == "the last file":
        (pi.root / RULE).mkdir(parents=True)
    before, pi.commands, pi.failing = pi.contents(), [], failing
    assert bms("install", pi.with_token(CAN)).status == 1
    assert pi.contents() == before
    assert RESTART not in pi.commands


def test_a_service_that_does_not_start_is_an_error(bms, pi):
    pi.failing = "restart"
    done = bms("install", pi.pack())
    assert done.status == 1
    assert "journalctl -u cellwarden" in done.err


def test_a_failed_command_gives_its_cause():
    with pytest.raises(HardwareError, match="failed: 42"):
        run_command((sys.executable, "-c", "raise SystemExit(str(6 * 7))"))


def test_a_second_install_reloads_and_restarts_only_if_that_fails(bms, pi):
    bms("install", pi.pack())
    pi.commands.clear()
    assert bms("install", pi.pack("[charge]\ncurrent_a = 3\n")).status == 0
    assert (pi.commands[-1], RESTART in pi.commands) == (
        ("systemctl", "reload", "cellwarden"),
        False,
    )
    pi.failing = "reload"
    assert (bms("install", pi.pack()).status, pi.commands[-1]) == (0, RESTART)


def test_an_unsafe_file_is_called_so_at_the_end(bms, pi):
    done = bms("install", pi.pack("[limits]\ncharge_max_c = 58\n"))
    assert "is NOT SAFE. [limits] charge_max_c" in done.err.splitlines()[-1]


def test_a_cell_file_with_a_base_of_its_own_is_installed_whole(bms, pi):
    (pi.home / "base.toml").write_text('format = 1\n[cell]\nbase = "samsung-35e"\n')
    (pi.home / "cell.toml").write_text('format = 1\n[cell]\nbase = "base.toml"\n')
    assert bms("install", pi.pack(cell="cell.toml")).status == 0
    assert load_pack(str(pi.etc / "pack.toml")).limits.cell_min_v == 2.65


def test_a_bank_is_installed_with_its_packs(bms, pi):
    pack = pi.pack("[switches]\nshared_bus = true\n")
    packs = "".join(f'[[pack]]\nfile = "{pack}"\nstate_dir = "/var/lib/cw{n}"\n' for n in (1, 2))
    (pi.home / "bank.toml").write_text(f"format = 1  # mine\n{packs}{CAN}")
    assert bms("install", pi.home / "bank.toml").status == 0
    assert pi.commands[-1] == ("systemctl", "restart", "cellwarden-bank")
    pack.unlink()
    assert len(load_bank(str(pi.etc / "bank/bank.toml")).members) == 2
    assert "# mine" in (pi.etc / "bank/bank.toml").read_text()
    unit = (pi.root / "etc/systemd/system/cellwarden-bank.service").read_text()
    assert "ExecStart=/srv/cw/bin/bms bank /etc/cellwarden/bank/bank.toml" in unit
