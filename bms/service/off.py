"""Opens both switches and stops balancing, or puts the chip in ship mode."""

from contextlib import ExitStack
from pathlib import Path

from bms.fault_names import Name
from bms.service.board import open_bus, open_lines, require_afe
from bms.service.client import ask, command
from bms.settings.chip import describe_board
from bms.settings.pack import Hardware
from bms.settings.pack_file import load_hardware
from bms.storage import state_dir
from drivers.bq769x0.driver import Bq769x0
from drivers.system_clock import SystemClock
from hal.errors import HardwareError

_MAY_CONDUCT = (Name.CHARGE_SWITCH_FAILED, Name.DISCHARGE_SWITCH_FAILED, Name.CONTACTOR_WELDED)


def turn_off(name: str, given: Path | None, ship: bool) -> str:
    """Through the running BMS if there is one, and otherwise on the board. Says what it did."""
    hardware = load_hardware(name)
    for folder in state_dir.candidates(given):
        running = ask(folder, "status")
        if running is None:
            continue
        same_bus = hardware.afe is not None and running["i2c_bus"] == hardware.afe.i2c_bus
        # A simulation must never take an order that is meant for a real pack.
        if (given is not None) if running["simulated"] else same_bus:
            return _turn_off_running(folder, ship)
    return _turn_off_board(hardware, ship)


def _turn_off_running(folder: Path, ship: bool) -> str:
    reply = command(folder, "ship" if ship else "off")
    for fault in reply["faults"]:
        if fault["name"] in _MAY_CONDUCT:
            raise HardwareError(
                f"{fault['name']} is active, so current may flow. Disconnect the pack."
            )
    if reply["charge_switch"] or reply["discharge_switch"] or reply["balancing"]:
        raise HardwareError("The BMS could not turn the chip off. Disconnect the pack.")
    if ship:
        return "The chip is in ship mode, and the BMS has stopped. It stays off until `bms on`."
    return "Both switches are open and balancing is off, until `bms on`."


def _turn_off_board(hardware: Hardware, ship: bool) -> str:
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
    return "The chip is in ship mode." if ship else "Both switches are open and balancing is off."
