"""Breaks a simulated pack as a scenario asks, and repairs it."""

import math

from bms.settings.steps import Inject
from bms.simulation.simulator import Simulator
from hal.lines import Output
from sim_backend.outside import OutsideCells
from sim_backend.thermistor import AT_103

_ONE_SAMPLE_S = 0.25
# The failures that are one flag, where its name differs.
_FLAGS = {
    "frozen_readings": "frozen",
    "chip_fault": "internal_fault",
    "alert_override": "overridden",
}
_NEEDS_LINE = {
    "contactor_welded": Output.CONTACTOR,
    "contactor_stuck_open": Output.CONTACTOR,
    "interlock_open": "interlock",
    "insulation_fault": "insulation",
}


def inject(simulator: Simulator, step: Inject) -> None:  # noqa: C901 - one line for each failure
    plant, failures, cell = simulator.plant, simulator.plant.failures, step.cell - 1
    failures.upset |= step.fault in ("brown_out", "chip_reset")
    chips = simulator.board.aim(step.module) if simulator.board else []
    match step.fault:
        case "short_circuit":
            plant.circuit = plant.circuit._replace(short_ohm=step.ohm)
        case "dead_cell":
            plant.cells.dead.add(cell)
        case "open_cell":
            plant.network.open_cell(cell)
        case "shorted_cell":
            plant.network.shorted.add(cell)
        case "open_thermistor":
            thermistor = simulator.board.thermistor if simulator.board else AT_103
            failures.forced_c[step.thermistor - 1] = thermistor.passes_for_c(step.pin_v)
        case "shorted_thermistor":
            failures.forced_c[step.thermistor - 1] = math.inf
        case "corrupt_sample":
            failures.garbage_s = _ONE_SAMPLE_S
        case "open_sense_wire":
            failures.open_wire = cell
        case "swapped_sense_wires":
            failures.swapped_wires = cell
        case "shifted_sense_wires":
            failures.shifted_wires = cell
        case "bus_errors":
            failures.bus_error_rate = step.share
        case "dead_bus":
            failures.bus_error_rate = 1.0
        case "brown_out" | "chip_reset" if chips:
            for chip in chips:
                chip.power_down() if step.fault == "brown_out" else chip.reset()
        case "brown_out" | "chip_reset":
            plant.device.reset()
        case "bleed_stuck":
            failures.bleed_stuck.add(cell)
        case "bleed_open":
            failures.bleed_open.add(cell)
        case flag:
            name = _FLAGS.get(flag, flag)
            assert hasattr(failures, name)
            setattr(failures, name, True)


def repair(simulator: Simulator) -> None:
    plant = simulator.plant
    plant.circuit = plant.circuit._replace(short_ohm=math.inf)
    plant.network.repair()
    plant.failures.repair()
    for chip in simulator.board.aim(None) if simulator.board else ():
        # As with the board's boot button.
        chip.boot()


def unfit(simulator: Simulator, step: Inject) -> str | None:
    """Why this pack cannot be broken in this way, if so."""
    plant = simulator.plant
    if step.cell > len(plant.cells):
        return f"cell = {step.cell}, but the pack has {len(plant.cells)} cells."
    if isinstance(plant.cells, OutsideCells) and step.fault.endswith("_cell"):
        return f"{step.fault} needs the simulator's own cells. Put it into your model."
    if step.thermistor > simulator.thermistors:
        return f"thermistor = {step.thermistor}, but the pack has {simulator.thermistors}."
    if step.fault == "second_master" and simulator.board is None:
        return "second_master needs a chip. Use --afe emulated."
    if step.module and step.module > (
        modules := len(simulator.afe.modules) if simulator.afe else 1
    ):
        return f"module = {step.module}, but the front end has {modules}."
    line = _NEEDS_LINE.get(step.fault)
    if line and line not in (*plant.panel.spec.outputs, *plant.panel.spec.inputs):
        return f"{step.fault} needs a pack with [gpio] {line}."
    return None
