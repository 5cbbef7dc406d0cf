"""Opens both switches and stops balancing, or puts the chip in ship mode.

This is the last resort, so nothing heavy is imported until the switches are open.
"""

import tomllib
from collections.abc import Iterable
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bms.fault_names import Name
from bms.service.client import ask, command
from bms.service.shutdown import Shutdown
from bms.settings.text import encoding_of
from bms.storage import state_dir, wiring
from bms.storage.wiring import Wiring
from hal.errors import HardwareError, SoftShutdownError

if TYPE_CHECKING:
    from bms.settings.pack import Hardware

MAY_BE_LIVE = "The pack may be live, and its switches may be closed. Disconnect the pack."
_OFF = "Both switches are open and balancing is off"
_MAY_CONDUCT = (Name.CHARGE_SWITCH_FAILED, Name.DISCHARGE_SWITCH_FAILED, Name.CONTACTOR_WELDED)
_STATUS_S, _OFF_S = 3.0, 7.0


def turn_off(name: str, given: Path | None) -> str:
    """Through a running BMS, then by the saved wiring, then by the pack file. Says what it did."""
    home, notes = given or state_dir.default_dir(simulated=False), list[str]()
    with ExitStack() as resources:
        shutdown = Shutdown(resources)
        held, silences = _hold_running(given, shutdown)
        if any(reply["simulated"] for reply in held.values()):
            _require_success(shutdown.problems)
            _require_saved(f"{_OFF}.", held.values())
            return f"{_OFF}, until `bms on`."
        saved = {folder: _saved(folder, notes) for folder in dict.fromkeys([*held, home])}
        for folder in held:
            if running := saved[folder]:
                shutdown.leave(running)
        if own := saved[home]:
            shutdown.turn_off(own, home)
        known = [each for each in saved.values() if each]
        named = _named(name, known, notes if known or held else shutdown.problems)
        # A BMS of an earlier release has saved no wiring.
        unsaved = {reply["i2c_bus"] for folder, reply in held.items() if not saved[folder]}
        if named and not unsaved & {chip.bus for chip in named.chips}:
            shutdown.turn_off(named, home)
            if known and named not in known:
                notes.append(f"{name} names other hardware than the last run used.")
        shutdown.release_heartbeats()
    if shutdown.problems:
        _require_success([*silences, *notes, *shutdown.problems])
    if held:
        _require_saved(f"{_OFF}.", held.values())
        done = f"{_OFF}, until `bms on`."
    elif shutdown.asleep:
        done = "The chip is silent, as it should be after `bms ship`. Everything else is off."
    else:
        done = f"{_OFF}. No hold is saved, so the next `bms run` may close them."
    return "\n".join([done, *(f"Note: {note}" for note in (*silences, *notes))])


def ship(name: str, given: Path | None) -> str:
    """Only the pack that is named, since it may take a button to wake a chip."""
    from bms.settings.pack_file import load_hardware

    hardware, silences = load_hardware(name), []
    bus = hardware.afe.i2c_bus if hardware.afe else None
    for folder in state_dir.candidates(given):
        status = None
        try:
            status = _status(folder, given)
            if not status or not (status["simulated"] or status["i2c_bus"] == bus):
                continue
            reply = command(folder, "ship")
        except HardwareError as error:
            if status and status["simulated"]:
                raise
            silences.append(str(error))
            continue
        _require_success(_still_on(reply))
        done = "The chip is in ship mode, and the BMS has stopped."
        _require_saved(done, [reply])
        return f"{done} It stays off until `bms on`."
    _ship_board(hardware, given or state_dir.default_dir(simulated=False), silences)
    return "The chip is in ship mode."


def _ship_board(hardware: "Hardware", home: Path, silences: list[str]) -> None:
    from bms.service.board import power_down, wiring_of

    named, own, unfinished = wiring_of(hardware), _saved(home, []), None
    with ExitStack() as resources:
        shutdown = Shutdown(resources)
        shutdown.overrule = bool(silences)
        if own and {chip.bus for chip in own.chips} & {chip.bus for chip in named.chips}:
            shutdown.turn_off(own, home)
        shutdown.turn_off(named, home)
        shutdown.release_heartbeats()
        if not shutdown.problems and not set(named.chips) <= set(shutdown.asleep):
            with shutdown.trying():
                try:
                    power_down(hardware, shutdown.buses)
                except SoftShutdownError as error:
                    unfinished = error
                wiring.remember_shipped(home, named)
    if shutdown.problems:
        _require_success(silences + shutdown.problems)
    if unfinished:
        raise unfinished


def _hold_running(
    given: Path | None, shutdown: Shutdown
) -> tuple[dict[Path, dict[str, Any]], list[str]]:
    """The reply of each BMS that holds its switches open now, and why any other does not."""
    held, silences = {}, []
    for folder in state_dir.candidates(given):
        status = None
        try:
            if (status := _status(folder, given)) and (
                reply := ask(folder, "off", timeout_s=_OFF_S)
            ):
                problems = _still_on(reply)
                shutdown.problems += problems
                shutdown.overrule |= bool(problems)
                if not problems or status["simulated"]:
                    held[folder] = reply
            elif status:
                raise HardwareError(f"The BMS in {folder} has stopped.")
        except Exception as error:
            if status and status.get("simulated"):
                raise HardwareError(f"{error}\n{MAY_BE_LIVE}") from None
            silences.append(str(error))
            shutdown.overrule = True
    return held, silences


def _status(folder: Path, given: Path | None) -> dict[str, Any] | None:
    """A simulation must never take an order that is meant for a real pack."""
    if given is None and folder == state_dir.default_dir(simulated=True):
        return None
    status = ask(folder, "status", timeout_s=_STATUS_S)
    if status and status["simulated"] and (given is None or (folder / state_dir.WIRING).exists()):
        return None
    return status


def _still_on(reply: dict[str, Any]) -> list[str]:
    names = [fault["name"] for fault in reply["faults"] if fault["name"] in _MAY_CONDUCT]
    problems = [f"{name} is active, so current may flow." for name in names]
    if reply["charge_switch"] or reply["discharge_switch"] or reply["balancing"]:
        problems.append("The BMS could not turn the chip off.")
    return problems


def _saved(folder: Path, notes: list[str]) -> Wiring | None:
    try:
        return wiring.read(folder)
    except HardwareError as error:
        notes.append(str(error))
        return None


def _named(name: str, known: list[Wiring], problems: list[str]) -> Wiring | None:
    """The pack file's wiring. None if it is known already, or cannot be had."""
    if (digest := wiring.digest(name)) and digest in [each.pack_sha256 for each in known]:
        return None
    try:
        # With the wiring known, a file that is broken or gone is not worth the heavy imports.
        if known and (digest or (name.endswith(".toml") and not Path(name).exists())):
            content = Path(name).read_bytes()
            tomllib.loads(content.decode(encoding_of(content), "replace"))
    except (OSError, ValueError) as error:
        problems.append(f"{name} cannot be read: {error}")
        return None
    try:
        from bms.service.board import wiring_of
        from bms.settings.pack_file import load_hardware

        return wiring_of(load_hardware(name))
    except Exception as error:
        problems.append(str(error))
        return None


def _require_saved(done: str, replies: Iterable[dict[str, Any]]) -> None:
    # A BMS of an earlier release does not say.
    if causes := [reply["unsaved"] for reply in replies if reply.get("unsaved")]:
        raise HardwareError(
            f"{done} But the hold could not be saved: {'; '.join(causes)}.\n"
            "A restart of the BMS may close the switches again. "
            "Disconnect the pack, or mend the disk and repeat this."
        )


def _require_success(problems: list[str]) -> None:
    if problems:
        raise HardwareError("\n".join([*dict.fromkeys(problems), MAY_BE_LIVE]))
