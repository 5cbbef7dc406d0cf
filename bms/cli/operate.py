"""`bms status`, `clear`, `on`, `off` and `ship`. Only the last two load any settings."""

import json
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bms.links.unix_socket import ask
from bms.storage import state_dir
from hal.errors import HardwareError

if TYPE_CHECKING:
    from bms.settings.pack import Hardware


def status(given: Path | None, as_json: bool) -> None:
    reply = _command(given, "status")
    print(json.dumps(reply) if as_json else _status_text(reply))


def clear(given: Path | None) -> None:
    locked = [fault["name"] for fault in _command(given, "status")["faults"] if fault["locked"]]
    reply = _command(given, "clear")
    if locked:
        print(f"Unlocked {', '.join(locked)}. A fault releases once its cause has gone.")
    else:
        print("Nothing was locked.")
    print(_switches_text(reply))


def on(given: Path | None) -> None:
    print(_switches_text(_command(given, "on")))


def turn_off(name: str, given: Path | None, ship: bool) -> None:
    """Through the running BMS if there is one, and otherwise on the board itself."""
    from bms.settings.pack_file import load_hardware

    hardware = load_hardware(name)
    for folder in state_dir.candidates(given):
        running = _ask(folder, "status")
        if running is None:
            continue
        same_bus = hardware.afe is not None and running["i2c_bus"] == hardware.afe.i2c_bus
        # A simulation must never take an order that is meant for a real pack.
        if (given is not None) if running["simulated"] else same_bus:
            _turn_off_running(folder, ship)
            return
    _turn_off_board(hardware, ship)


def _turn_off_running(folder: Path, ship: bool) -> None:
    reply = _command(folder, "ship" if ship else "off")
    for fault in reply["faults"]:
        if fault["name"] in ("charge_switch_failed", "discharge_switch_failed", "contactor_welded"):
            raise HardwareError(
                f"{fault['name']} is active, so current may flow. Disconnect the pack."
            )
    if reply["charge_switch"] or reply["discharge_switch"] or reply["balancing"]:
        raise HardwareError("The BMS could not turn the chip off. Disconnect the pack.")
    if ship:
        print("The chip is in ship mode, and the BMS has stopped. It stays off until `bms on`.")
    else:
        print("Both switches are open and balancing is off, until `bms on`.")


def _turn_off_board(hardware: "Hardware", ship: bool) -> None:
    from bms.cli.wiring.board import describe_board, open_bus, open_lines, require_afe
    from drivers.bq769x0.driver import Bq769x0
    from drivers.system_clock import SystemClock

    afe, problems = require_afe(hardware), []
    with ExitStack() as resources:
        # Each is turned off even if the other cannot be.
        try:
            chip = Bq769x0(
                open_bus(afe, resources), SystemClock(), describe_board(afe, hardware.series)
            )
            chip.ship() if ship else chip.shut_down()
        except HardwareError as error:
            problems.append(str(error))
        try:
            open_lines(hardware.gpio, resources)
        except HardwareError as error:
            problems.append(str(error))
    if problems:
        raise HardwareError("\n".join(problems))
    print("The chip is in ship mode." if ship else "Both switches are open and balancing is off.")


def _command(given: Path | None, name: str) -> dict[str, Any]:
    folders = state_dir.candidates(given)
    for folder in folders:
        if (reply := _ask(folder, name)) is not None:
            return reply
    raise HardwareError(
        f"No BMS is running in {' or '.join(map(str, folders))}. "
        "Start one with `bms run`, or give its --state-dir."
    )


def _ask(folder: Path, name: str) -> dict[str, Any] | None:
    try:
        reply = ask(folder / state_dir.SOCKET, {"command": name})
    except (FileNotFoundError, NotADirectoryError, ConnectionRefusedError):
        return None
    except PermissionError:
        raise HardwareError(
            f"No permission to reach the BMS in {folder}. Join its group with "
            "`sudo usermod -aG cellwarden $USER`, then log in again."
        ) from None
    except (OSError, ValueError) as error:
        raise HardwareError(f"The BMS in {folder} does not answer ({error}).") from None
    if "error" in reply:
        raise HardwareError(reply["error"])
    return reply


def _switches_text(reply: dict[str, Any]) -> str:
    lines = []
    for direction in ("charge", "discharge"):
        reasons = ", ".join(reply[f"{direction}_reasons"])
        position = "closed" if reply[f"{direction}_switch"] else "open"
        lines.append(f"{direction.title():<13} {position}{f' ({reasons})' if reasons else ''}")
    return "\n".join(lines)


def _status_text(reply: dict[str, Any]) -> str:
    def numbers(values: list[float | None], digits: int) -> str:
        return " ".join("?" if value is None else f"{value:.{digits}f}" for value in values) or "?"

    stale = f", STALE: no valid measurement for {reply['age_s']:.0f} s" * reply["stale"]
    loop = reply["loop"]
    soc, low, high = (numbers([reply[key]], 1) for key in ("soc", "soc_low", "soc_high"))
    rows = [
        ("Pack", reply["pack"] + " (simulated)" * reply["simulated"]),
        ("State", reply["state"] + stale),
        ("SOC", f"{soc} % ({low} to {high})"),
        ("Terminals", f"{numbers([reply['pack_v']], 2)} V, {numbers([reply['current_a']], 2)} A"),
        ("Cells", f"{numbers(reply['cell_v'], 3)} V"),
        ("Temperatures", f"{numbers(reply['temperature_c'], 1)} °C"),
        ("Balancing", " ".join(map(str, reply["balancing"])) or "none"),
        ("Charged", f"{reply['charged_ah']:.2f} Ah, {reply['charged_wh']:.0f} Wh"),
        ("Discharged", f"{reply['discharged_ah']:.2f} Ah, {reply['discharged_wh']:.0f} Wh"),
        ("Full cycles", f"{reply['cycles']:.2f}"),
        ("SOH", f"{numbers([reply['soh']], 1)} %, deviation {numbers([reply['soh_sd']], 1)}"),
        ("Energy left", f"{numbers([reply['energy_wh']], 0)} Wh"),
        (
            "Cycle time",
            f"{1000 * loop['cycle_time_s']:.1f} ms, at most "
            f"{1000 * loop['longest_cycle_s']:.1f}; "
            f"{loop['late_cycles']} of {loop['cycles']} late, {loop['overruns']} overruns",
        ),
    ]
    rows += [
        (f"Time to {end}", f"{reply[f'to_{end}_s'] / 60:.0f} min")
        for end in ("empty", "full")
        if reply[f"to_{end}_s"] is not None
    ]
    for name, title in (("charge", "May charge"), ("discharge", "May discharge")):
        steady, peak = (reply["limits"][key] for key in (name, f"{name}_10s"))
        rows.append(
            (
                title,
                f"{steady['current_a']:.1f} A ({steady['reason']}); "
                f"{peak['current_a']:.1f} A for 10 s ({peak['reason']})",
            )
        )
    for fault in reply["faults"]:
        kind = "Locked" if fault["locked"] else "Fault" if fault["blocks"] else "Warning"
        rows.append((kind, f"{fault['name']}: {fault['cause']}"))
    return "\n".join([*(f"{name:<13} {value}" for name, value in rows), _switches_text(reply)])
