"""Breaks a simulated pack as a scenario asks, and repairs it."""

import math

from bms.cli.wiring.simulator import Simulator
from bms.settings.steps import Inject
from hal.lines import Output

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
}


def inject(simulator: Simulator, step: Inject) -> None:  # noqa: C901 - one line for each failure
    bench, failures, cell = simulator.bench, simulator.bench.failures, step.cell - 1
    match step.fault:
        case "short_circuit":
            bench.circuit = bench.circuit._replace(short_ohm=step.ohm)
        case "dead_cell":
            bench.cells.dead.add(cell)
        case "open_cell":
            bench.network.open_cell(cell)
        case "shorted_cell":
            bench.network.shorted.add(cell)
        case "open_thermistor":
            failures.forced_c[step.thermistor - 1] = -math.inf
        case "shorted_thermistor":
            failures.forced_c[step.thermistor - 1] = math.inf
        case "corrupt_sample":
            failures.garbage_s = _ONE_SAMPLE_S
        case "open_sense_wire":
            failures.open_wire = cell
        case "bus_errors":
            failures.bus_error_rate = step.share
        case "dead_bus":
            failures.bus_error_rate = 1.0
        case "brown_out" if simulator.chip:
            simulator.chip.power_down()
        case "brown_out" | "chip_reset":
            bench.device.reset()
        case "bleed_stuck":
            failures.bleed_stuck.add(cell)
        case "bleed_open":
            failures.bleed_open.add(cell)
        case flag:
            name = _FLAGS.get(flag, flag)
            assert hasattr(failures, name)
            setattr(failures, name, True)


def repair(simulator: Simulator) -> None:
    bench = simulator.bench
    bench.circuit = bench.circuit._replace(short_ohm=math.inf)
    bench.network.repair()
    bench.failures.repair()
    if simulator.chip:
        # As with the board's boot button.
        simulator.chip.boot()


def unfit(simulator: Simulator, step: Inject) -> str | None:
    """Why this pack cannot be broken in this way, if so."""
    bench = simulator.bench
    if step.cell > len(bench.cells):
        return f"cell = {step.cell}, but the pack has {len(bench.cells)} cells."
    if step.thermistor > simulator.thermistors:
        return f"thermistor = {step.thermistor}, but the pack has {simulator.thermistors}."
    line = _NEEDS_LINE.get(step.fault)
    if line and line not in (*bench.panel.spec.outputs, *bench.panel.spec.inputs):
        return f"{step.fault} needs a pack with [gpio] {line}."
    return None
