"""Installs the service. Everything is checked and planned before anything is changed."""

import os
import re
import shlex
import stat
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path

from bms.errors import InputError
from bms.links.feed import Feed
from bms.service.board import require_afe
from bms.service.install_host import ACCOUNT, Command, File, Host, write_all
from bms.service.install_pack import bank_copies, copies
from bms.service.links import sessions
from bms.settings.bank import Bank
from bms.settings.files import SHIPPED
from bms.settings.pack import Pack
from hal.errors import HardwareError

_UNITS = Path("/etc/systemd/system")
_CAN_RULE = Path("/etc/udev/rules.d/80-cellwarden-can.rules")
# What the shipped files say, so that they also serve as they are.
_PROGRAM, _BUS, _CHANNEL = "/opt/cellwarden/.venv/bin/bms", "/dev/i2c-1", '"can0"'
# systemd starts no unit that names a missing group.
_GROUPS = (ACCOUNT, "i2c", "gpio", "dialout")
# By ProtectHome and PrivateTmp.
_HIDDEN = ("/home", "/root", "/run/user", "/tmp", "/var/tmp")
_REINSTALL = "Install Cellwarden in /opt/cellwarden with the system's Python, as docs/pi.md shows."


@dataclass(frozen=True)
class Plan:
    unit: str
    accounts: list[Command]
    files: list[File]
    start: list[Command]
    # Whether the service has its units already, and so may need no restart.
    may_reload: bool = False

    def actions(self) -> list[str]:
        last = _run(("systemctl", "restart", self.unit))
        if self.may_reload:
            last = f"{_run(('systemctl', 'reload', self.unit))}, or else restart"
        return [*map(_run, self.accounts), *map(_write, self.files), *map(_run, self.start), last]


def plan(pack: Pack, host: Host) -> Plan:
    """Raises for a pack file that the service could not start with. Changes nothing."""
    buses = sorted({module.i2c_bus for module in require_afe(pack).modules})
    _check_needs(pack)
    if pack.gpio.pins:
        import_module("drivers.gpio")
    changes = {_PROGRAM: str(host.program), _BUS: " ".join(f"/dev/i2c-{bus}" for bus in buses)}
    names = "cellwarden-off.service", "cellwarden.service"
    units = [_shipped(_UNITS / name, changes) for name in names]
    same = all(
        host.at(u.path).is_file() and host.at(u.path).read_bytes() == u.content for u in units
    )
    return _plan("cellwarden", pack, [*copies(pack), *units], host, same)


def plan_bank(bank: Bank, host: Host) -> Plan:
    _check_needs(bank.whole)
    for member in bank.members:
        if any(Path(member.state_dir or "").is_relative_to(hidden) for hidden in _HIDDEN):
            raise InputError(
                f"{bank.whole.source}: the service may not look into {member.state_dir}, the "
                f"state_dir of {member.name}. Run that pack in a folder under /var/lib."
            )
    unit = _shipped(_UNITS / "cellwarden-bank.service", {_PROGRAM: str(host.program)})
    return _plan("cellwarden-bank", bank.whole, [*bank_copies(bank), unit], host, False)


def _plan(unit: str, pack: Pack, files: list[File], host: Host, may_reload: bool) -> Plan:
    start: list[Command] = [("systemctl", "daemon-reload"), ("systemctl", "enable", unit)]
    rule = _CAN_RULE.with_name(f"80-{unit}-can.rules")
    if channel := _can_interface(pack):
        files.append(File(rule, _shipped(_CAN_RULE, {_CHANNEL: f'"{channel}"'}).content))
        matches = ("--subsystem-match=net", f"--sysname-match={channel}")
        start.append(("udevadm", "control", "--reload"))
        start.append(("udevadm", "trigger", "--action=add", "--settle", *matches))
    elif host.at(rule).exists():
        start.append(("rm", str(host.at(rule))))
    # The boot unit must be on the disk before any switch closes.
    return Plan(unit, list(_accounts(host)), files, [*start, ("sync",)], may_reload)


def carry_out(steps: Plan, host: Host, tell: Callable[[str], None]) -> None:
    if problem := obstacle(host):
        raise HardwareError(problem)
    if not host.is_root:
        raise HardwareError("Installing needs root. Use sudo, or look first with --dry-run.")

    def run(*command: str) -> None:
        tell(_run(command))
        host.run(command)

    for command in steps.accounts:
        run(*command)
    write_all(steps.files, host)
    for file in steps.files:
        tell(_write(file))
    try:
        for command in steps.start:
            run(*command)
        if steps.may_reload:
            with suppress(HardwareError):
                run("systemctl", "reload", steps.unit)
                return
            tell("A reload is not enough, so the switches open for some seconds.")
        run("systemctl", "restart", steps.unit)
    except HardwareError as error:
        raise HardwareError(
            f"{error}\nThe files are installed. Look in `journalctl -u {steps.unit}`, "
            "mend the cause, and install again."
        ) from None


def obstacle(host: Host) -> str | None:
    """Why the units could not run here."""
    if not re.fullmatch(r"[\w/.+-]+", str(host.program), re.ASCII):
        return f"{host.program}: the units need a path without spaces or signs. {_REINSTALL}"
    for path in (host.program, *host.needs):
        if cause := _out_of_reach(host, path):
            return f"The service could not use {path}: {cause}. {_REINSTALL}"
    if not host.at("/run/systemd/system").is_dir():
        return "The service needs systemd, which does not run this machine."
    return None


def _out_of_reach(host: Host, path: Path) -> str | None:
    given = host.at(path)
    for name in (given, given.resolve()):
        for hidden in _HIDDEN:
            if name.is_relative_to(host.at(hidden)):
                return f"it may not look into {hidden}"
        if not name.exists():
            return "it does not exist"
        for part in (name, *name.parents):
            needed = stat.S_IXOTH if part.is_dir() else stat.S_IROTH
            if host.root in part.parents and not part.stat().st_mode & needed:
                return f"{part} is closed to other users"
    return None


def _check_needs(pack: Pack) -> None:
    """The extras, secrets and certificates, without which `bms run` would stop at once."""
    mqtt, web = pack.links.mqtt, pack.links.web
    if web and web.allow_writes and not web.token_file:
        raise _not_inherited(pack, "web", "token")
    if mqtt and not mqtt.password_file and "CELLWARDEN_MQTT_PASSWORD" in os.environ:
        raise _not_inherited(pack, "mqtt", "password")
    sessions(Feed(pack, time.monotonic, time.time, holds={}), thermistors=1)


def _not_inherited(pack: Pack, link: str, kind: str) -> InputError:
    return InputError(
        f"{pack.source}: [links.{link}] The service does not get your environment. "
        f"Put the {kind} in a file, and name that as {kind}_file."
    )


def _can_interface(pack: Pack) -> str | None:
    can = pack.links.can
    if can is None or can.interface != "socketcan":
        return None
    if not re.fullmatch(r"\w[\w.-]{0,14}", can.channel, re.ASCII):
        raise InputError(
            f"{pack.source}: [links.can] channel must be a network interface, such as can0. "
            'For a serial device, add interface = "slcan".'
        )
    return can.channel


def _accounts(host: Host) -> Iterator[Command]:
    groups = host.names("group")
    for group in _GROUPS:
        if group not in groups:
            yield ("groupadd", "--system", group)
    if ACCOUNT not in host.names("passwd"):
        no_login = ("--no-create-home", "--shell", "/usr/sbin/nologin")
        yield ("useradd", "--system", "--gid", ACCOUNT, *no_login, ACCOUNT)
    if host.sudo_user and host.sudo_user != "root":
        yield ("usermod", "--append", "--groups", ACCOUNT, host.sudo_user)


def _shipped(target: Path, changes: dict[str, str]) -> File:
    text = (SHIPPED / "systemd" / target.name).read_text(encoding="utf-8")
    for old, new in changes.items():
        text = text.replace(old, new)
    return File(target, text.encode())


def _run(command: Command) -> str:
    return f"Run   {shlex.join(command)}"


def _write(file: File) -> str:
    return f"Write {file.path}{f', for root and the group {ACCOUNT} only' * file.secret}"
