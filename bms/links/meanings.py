"""What each fault means outside the BMS, one row each: to a protocol, and to an owner."""

from collections.abc import Mapping
from enum import Enum, auto
from typing import Any, NamedTuple

from bms.fault_names import BUILT_IN, Name


class Kind(Enum):
    """What the links tell apart. Each protocol maps the kinds that it knows to its own bits."""

    CELL_HIGH = auto()
    CELL_LOW = auto()
    DEEP_DISCHARGE = auto()
    SPREAD = auto()
    PACK_HIGH = auto()
    PACK_LOW = auto()
    CHARGE_CURRENT = auto()
    DISCHARGE_CURRENT = auto()
    SHORT_CIRCUIT = auto()
    CHARGE_HOT = auto()
    CHARGE_COLD = auto()
    DISCHARGE_HOT = auto()
    DISCHARGE_COLD = auto()
    RUNAWAY = auto()
    FULL = auto()
    DEAD_CELL = auto()
    CONTACTOR = auto()
    OTHER = auto()


class Meaning(NamedTuple):
    kind: Kind
    # A clause that can follow "because".
    what: str
    do: str
    # Opening the switches does not end it, so the owner hears of it before all else.
    danger: bool = False


_PASSES = "Nothing to do if it passes."
_OR_REVERSED = " On a new board, check first that the shunt is not reversed."
_DISCONNECT = "Turn off the charger and the loads, and disconnect the pack now."
_COOL = "Let the pack cool, and check its ventilation."
_SENSOR = "Check the temperature sensors and their plugs. If it stays, run `bms clear`."
_BUS = "Check the I²C cable and the board's power."
_BOARD = f"{_PASSES} If it comes back, have the board checked."
_SLOWER = "Lower the charger's current, or warm the pack."
_REPORT = "Restart the BMS, and report the error with its log."

# fmt: off
MEANINGS: dict[str, Meaning] = {
    Name.CELL_OVERVOLTAGE: Meaning(Kind.CELL_HIGH, "a cell's voltage is too high",
        "It recovers as the cell falls. If it comes back, lower the charger's voltage."),
    Name.CELL_UNDERVOLTAGE: Meaning(Kind.CELL_LOW, "a cell is empty", "Charge the pack soon."),
    Name.DEEP_DISCHARGE: Meaning(Kind.DEEP_DISCHARGE, "a cell has been drained far below empty",
        "It may be damaged inside. Inspect it first, then run `bms clear` and charge slowly."),
    Name.CELL_SPREAD: Meaning(Kind.SPREAD, "the cells' voltages are far apart",
        "Charge the pack fully so that it can balance. If they stay apart, check the odd cell."),
    Name.PACK_OVERVOLTAGE: Meaning(Kind.PACK_HIGH, "the pack's voltage is too high",
        "Lower the charger's voltage."),
    Name.PACK_UNDERVOLTAGE: Meaning(Kind.PACK_LOW, "the pack is empty", "Charge the pack soon."),
    Name.CHARGE_OVERCURRENT: Meaning(Kind.CHARGE_CURRENT, "the charger gave too much current",
        "Lower the charger's current."),
    Name.CHARGE_ABOVE_LIMIT: Meaning(Kind.CHARGE_CURRENT,
        "the charger gives far more than the cells take at this temperature", _SLOWER),
    Name.CHARGE_LIMIT_IGNORED: Meaning(Kind.CHARGE_CURRENT,
        "the charger kept giving too much for the cells' temperature",
        f"{_SLOWER} Until then, the pack takes charge in short spells."),
    Name.DISCHARGE_OVERCURRENT: Meaning(Kind.DISCHARGE_CURRENT, "the loads drew too much current",
        "Turn some loads off."),
    Name.SHORT_CIRCUIT: Meaning(Kind.SHORT_CIRCUIT, "there was a short circuit",
        "Disconnect the loads, and check their wiring. The pack retries once it sees no load."),
    Name.CHARGE_OVERTEMPERATURE: Meaning(Kind.CHARGE_HOT, "the pack is too hot to charge", _COOL),
    Name.CHARGE_UNDERTEMPERATURE: Meaning(Kind.CHARGE_COLD, "the pack is too cold to charge",
        "Warm the pack, or wait. Charging resumes by itself."),
    Name.DISCHARGE_OVERTEMPERATURE: Meaning(Kind.DISCHARGE_HOT, "the pack is too hot to use",
        _COOL),
    Name.DISCHARGE_UNDERTEMPERATURE: Meaning(Kind.DISCHARGE_COLD, "the pack is too cold to use",
        "Warm the pack, or wait."),
    Name.TEMPERATURE_RISE: Meaning(Kind.RUNAWAY, "the pack is heating very fast",
        "A cell may be failing. Keep away, and if there is smoke or hissing, leave and call the "
        "fire service.", danger=True),
    Name.SOC_LOW: Meaning(Kind.OTHER, "the charge is low", "Charge the pack, or use less."),
    Name.SOC_HIGH: Meaning(Kind.FULL, "the pack is nearly full", "Nothing to do."),
    Name.DEAD_CELL: Meaning(Kind.DEAD_CELL, "a cell shows almost no voltage",
        "Measure it with a meter: either its sense wire is off, or it must be replaced."),
    Name.OPEN_SENSE_WIRE: Meaning(Kind.OTHER, "a cell's sense wire is loose",
        "Check the sense wires and their plug."),
    Name.SWAPPED_SENSE_WIRES: Meaning(Kind.OTHER, "two sense wires are swapped",
        "Unplug the sense wires now, since that can damage the board, and check the wiring."),
    Name.THERMISTOR_OPEN: Meaning(Kind.OTHER, "a temperature sensor is disconnected", _SENSOR),
    Name.THERMISTOR_SHORTED: Meaning(Kind.OTHER, "a temperature sensor is shorted", _SENSOR),
    Name.WRONG_INPUT_MAP: Meaning(Kind.OTHER, "a cell is wired to an input that should be unused",
        "Compare the wiring with the pack file. `bms probe` shows what the chip sees."),
    Name.SHUNT_REVERSED: Meaning(Kind.OTHER, "the current is measured the wrong way round",
        "Disconnect the pack, and swap the shunt's two sense wires."),
    Name.FROZEN_READINGS: Meaning(Kind.OTHER, "the readings have stopped changing", _BOARD),
    Name.CORRUPT_SAMPLE: Meaning(Kind.OTHER, "a reading made no sense and was ignored",
        f"{_PASSES} If it comes often, check the sense wires and the I²C cable."),
    Name.CHARGE_SWITCH_FAILED: Meaning(Kind.OTHER, "current flows through the open charge switch",
        _DISCONNECT + _OR_REVERSED, danger=True),
    Name.DISCHARGE_SWITCH_FAILED: Meaning(Kind.OTHER,
        "current flows through the open discharge switch", _DISCONNECT + _OR_REVERSED,
        danger=True),
    Name.BLEED_STUCK: Meaning(Kind.OTHER, "a cell is draining although it is not being balanced",
        "Have the cell and its balancing circuit checked soon, before it runs empty. Balancing "
        "waits for `bms clear`."),
    Name.BLEED_INEFFECTIVE: Meaning(Kind.OTHER, "balancing has no effect on a cell",
        "Check its sense wire and its balancing resistor."),
    Name.CONTACTOR_WELDED: Meaning(Kind.CONTACTOR, "the contactor is stuck closed",
        _DISCONNECT, danger=True),
    Name.CONTACTOR_NOT_CLOSING: Meaning(Kind.CONTACTOR, "the contactor does not close",
        "Check its coil's supply and its feedback wire."),
    Name.PRECHARGE_FAILED: Meaning(Kind.CONTACTOR, "the inverter or load did not charge up in time",
        "Turn the loads off while the pack connects, and check the precharge resistor."),
    Name.INTERLOCK_OPEN: Meaning(Kind.OTHER, "the safety loop is open",
        "Check the covers, the plugs and the emergency stop."),
    Name.INSULATION_FAULT: Meaning(Kind.OTHER, "the insulation has failed",
        "Do not touch the pack or its wiring. Have an electrician find the leak.", danger=True),
    Name.LINE_FAILED: Meaning(Kind.OTHER, "a control pin cannot be used",
        "Check [gpio] in the pack file, and that no other program holds the pin."),
    Name.BUS_ERRORS: Meaning(Kind.OTHER, "the connection to the board is unreliable", _BUS),
    Name.MEASUREMENT_TIMEOUT: Meaning(Kind.OTHER, "the BMS cannot read the cells", _BUS),
    Name.OUTPUTS_IGNORED: Meaning(Kind.OTHER, "the board does not switch as it is told",
        "If this stays, disconnect the pack and check the board."),
    Name.FRONT_END_RESET: Meaning(Kind.OTHER, "the board lost its settings",
        f"{_PASSES} If it comes back, check the board's power."),
    Name.SECOND_MASTER: Meaning(Kind.OTHER, "something else is giving the board orders",
        "Stop the other program or device on the I²C bus."),
    Name.FRONT_END_FAULT: Meaning(Kind.OTHER, "the board reports a fault of its own", _BOARD),
    Name.FRONT_END_HOT: Meaning(Kind.OTHER, "the board is too hot",
        "Use less current, and give the board more air."),
    Name.HOST_WATCHDOG: Meaning(Kind.OTHER, "the board did not hear from the BMS in time",
        f"{_PASSES} If it comes back, check the computer's load and the I²C cable."),
    Name.EXTERNAL_OVERRIDE: Meaning(Kind.OTHER, "an outside signal has turned the board off",
        "Check whatever is wired to the ALERT pin."),
    Name.COUNTER_STALLED: Meaning(Kind.OTHER, "the board has stopped measuring current", _BOARD),
    Name.ALERT_LINE: Meaning(Kind.OTHER, "the board's alert signal does not arrive",
        "Check the ALERT wire."),
    Name.INTERNAL_ERROR: Meaning(Kind.OTHER, "the protection software met an error", _REPORT),
    Name.TASK_ERROR: Meaning(Kind.OTHER, "a part of the software met an error",
        f"Protection goes on. {_REPORT}"),
    Name.OVERRUN: Meaning(Kind.OTHER, "the BMS fell behind for a moment",
        f"{_PASSES} If it comes often, give the computer less else to do."),
    Name.STORAGE_FAILED: Meaning(Kind.OTHER, "the BMS cannot save to its disk",
        "Protection goes on. Free some space, or replace the SD card."),
    Name.LINK_FAILED: Meaning(Kind.OTHER, "a link to another device is down",
        "Protection goes on. Check that link's cable or server."),
    Name.CLOCK_JUMP: Meaning(Kind.OTHER, "the computer's clock has jumped", "Nothing to do."),
    Name.HOST_SHUTDOWN: Meaning(Kind.OTHER, "the BMS is about to turn itself off to save the pack",
        "Connect a charger. That also starts it again."),
    # A bank's own warnings.
    "pack_silent": Meaning(Kind.OTHER, "a pack does not answer",
        "It may still be on the bus, so the bank keeps to its last limits. Check its BMS. If you "
        "have disconnected it, set its `disconnected = true`, and restart the bank."),
    "pack_off": Meaning(Kind.OTHER, "a pack is switched off",
        "Release the hold where it was set, or with `bms on` on that pack."),
    "pack_mismatch": Meaning(Kind.OTHER, "a pack is not what the bank's copy of its file says",
        "The bank keeps to the more cautious of both. Check which pack it is, and copy its file."),
    "pack_doubled": Meaning(Kind.OTHER, "a pack is listed twice",
        "It is counted once. Correct its `state_dir` or `mqtt_id` in the bank file."),
    "pack_waiting": Meaning(Kind.OTHER, "a pack is waiting to join the others",
        "Nothing to do. It joins when their voltages are close."),
}
# fmt: on


def meaning(name: str) -> Meaning:
    """Any other name is that of a `[[rule]]`."""
    own = Meaning(Kind.OTHER, f"your rule “{name}” has tripped", "See that rule in the pack file.")
    return MEANINGS.get(name.removeprefix(BUILT_IN), own)


def what_of(fault: Mapping[str, Any]) -> str:
    """Its meaning as a clause, with the cell, and in a bank the pack."""
    what, pack = meaning(fault["name"]).what, fault.get("pack")
    if cell := fault.get("cell") or fault.get("pack_cell"):
        what = (
            what.replace("a cell", f"cell {cell}", 1)
            if "a cell" in what
            else f"{what} at cell {cell}"
        )
    if not pack:
        return what
    if what.startswith(("a pack ", "the pack ")):
        return f"{pack} {what.partition('pack ')[2]}"
    return f"{what} in {pack}"


def is_notice(fault: Mapping[str, Any]) -> bool:
    """A full pack is no cause for worry. It is a row of the fault table all the same."""
    return not fault.get("blocks") and meaning(fault["name"]).kind is Kind.FULL
