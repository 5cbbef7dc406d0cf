"""Breaks a simulated pack as a scenario asks, and repairs it."""

import math
from dataclasses import replace

from bms.cli.wiring.simulator import Simulator
from bms.settings.steps import Inject

_ONE_SAMPLE_S = 0.25


def inject(simulator: Simulator, step: Inject) -> None:
    bench = simulator.bench
    match step.fault:
        case "short_circuit":
            bench.circuit = replace(bench.circuit, short_ohm=step.ohm)
        case "dead_cell":
            bench.cells.alive[step.cell - 1] = 0.0
        case "open_thermistor":
            bench.harness.force_thermistor(step.thermistor - 1, -math.inf)
        case "shorted_thermistor":
            bench.harness.force_thermistor(step.thermistor - 1, math.inf)
        case "corrupt_sample":
            bench.harness.corrupt(_ONE_SAMPLE_S)


def repair(simulator: Simulator) -> None:
    bench = simulator.bench
    bench.circuit = replace(bench.circuit, short_ohm=math.inf)
    bench.cells.alive[:] = 1.0
    bench.harness.repair()


def unfit(simulator: Simulator, step: Inject) -> str | None:
    """Why this pack cannot be broken in this way, if so."""
    if step.cell > len(simulator.bench.cells):
        return f"cell = {step.cell}, but the pack has {len(simulator.bench.cells)} cells."
    if step.thermistor > simulator.thermistors:
        return f"thermistor = {step.thermistor}, but the pack has {simulator.thermistors}."
    return None
