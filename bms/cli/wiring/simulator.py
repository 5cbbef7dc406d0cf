"""Builds the simulated pack that a scenario describes."""

import math
from dataclasses import dataclass

import numpy as np

from bms.cli.wiring.emulator import chip_spec, drive
from bms.errors import InputError
from bms.settings.pack import Afe, Pack
from bms.settings.scenario import Plant, Scenario
from hal.front_end import FrontEnd
from hal.lines import Input, Output
from sim_backend.bench import Bench
from sim_backend.bq769x0.chip import EmulatedChip
from sim_backend.bq769x0.spec import Quirks
from sim_backend.cells import CellModel, Cells, spread
from sim_backend.direct import DirectFrontEnd
from sim_backend.failures import Failures
from sim_backend.harness import Harness
from sim_backend.panel import Panel, PanelSpec
from sim_backend.sensor_errors import SensorErrors

# For each Ah of a cell. They describe an 18650 of 3 Ah in still air: 45 g, and 10 minutes to cool.
_HEAT_CAPACITY_J_PER_K_AH = 15.0
_COOLING_W_PER_K_AH = 0.025


@dataclass(frozen=True)
class Simulator:
    bench: Bench
    front_end: FrontEnd
    # None with the direct front end.
    chip: EmulatedChip | None

    @property
    def thermistors(self) -> int:
        return len(self.bench.harness.thermistor_cells)


def build_simulator(
    scenario: Scenario, pack: Pack, afe: Afe | None, quirks: Quirks | None = None
) -> Simulator:
    """With `afe`, the real driver on an emulated chip. Without, the direct front end."""
    file = scenario.file
    rng = np.random.default_rng(file.seed)
    cells = _cells(scenario, pack, rng)
    board = afe or pack.afe
    thermistors = len(board.thermistors) if board else min(pack.series, 3)
    failures = Failures()
    harness = Harness(pack.series, thermistors, file.plant.sense_wire_ohm, rng, failures)
    panel = Panel(_panel(pack, file.plant, cells.model), failures)
    errors = SensorErrors(**file.sensors.model_dump())
    bleed_ohm = pack.balancing.bleed_ohm
    if afe is None:
        direct = DirectFrontEnd(pack.series, errors, file.seed + 1, failures=failures)
        return Simulator(Bench(cells, harness, direct, panel, failures, bleed_ohm), direct, None)
    chip = EmulatedChip(
        chip_spec(afe, pack.series, quirks), errors, file.seed + 1, failures=failures
    )
    bench = Bench(cells, harness, chip, panel, failures, bleed_ohm)
    return Simulator(bench, drive(chip, afe, pack.gpio, bench, file.seed), chip)


def _panel(pack: Pack, plant: Plant, model: CellModel) -> PanelSpec:
    capacitance_f, heater_w = plant.load_capacitance_f, plant.heater_w
    return PanelSpec(
        outputs=[name for name in Output if name in pack.gpio.pins],
        inputs=[name for name in Input if name in pack.gpio.pins],
        precharge_ohm=pack.precharge.resistor_ohm if pack.precharge else math.inf,
        load_capacitance_f=0.0047 * bool(pack.precharge)
        if capacitance_f is None
        else capacitance_f,
        heater_w=30 * model.cooling_w_per_k * pack.series if heater_w is None else heater_w,
        fan_cooling=plant.fan_cooling,
    )


def _cells(scenario: Scenario, pack: Pack, rng: np.random.Generator) -> Cells:
    plant, series = scenario.file.plant, pack.series
    model = _model(pack, plant)
    mean_soc = (50.0 if plant.soc_percent is None else plant.soc_percent) / 100
    if plant.cell_v is not None:
        if not model.ocv_v[0] <= plant.cell_v <= model.ocv_v[-1]:
            raise InputError(
                f"{scenario.source}: [plant] cell_v = {plant.cell_v:g} is outside the "
                f"{model.ocv_v[0]:g} to {model.ocv_v[-1]:g} V of {pack.cell_name}. "
                "Use soc_percent."
            )
        mean_soc = float(np.interp(plant.cell_v, model.ocv_v, model.ocv_soc))
    deviation = spread(rng, plant.soc_spread_percent / 100, series)
    soc = np.clip(mean_soc + deviation - deviation.mean(), 0, 1)
    capacity = 1 + spread(rng, plant.capacity_spread_percent / 100, series)
    resistance = 1 + spread(rng, plant.resistance_spread_percent / 100, series)
    for odd in scenario.file.cell:
        if odd.number > series:
            raise InputError(
                f"{scenario.source}: [[cell]] number = {odd.number}, but {pack.source} has "
                f"{series} cells."
            )
        given = (odd.soc_percent, odd.capacity_percent, odd.resistance_percent)
        for values, percent in zip((soc, capacity, resistance), given, strict=True):
            if percent is not None:
                values[odd.number - 1] = percent / 100
    return Cells(model, soc, capacity, resistance, plant.ambient_c)


def _model(pack: Pack, plant: Plant) -> CellModel:
    cell, model = pack.cell, pack.cell.model
    tables = (
        np.array([[np.resize(row, len(model.soc_percent)) for row in at.rows] for at in model.at])
        / 1000
    )
    tables[:, :-3] /= pack.parallel
    pack_ah = pack.series * pack.capacity_ah
    heat_capacity = plant.heat_capacity_j_per_k or _HEAT_CAPACITY_J_PER_K_AH * pack_ah
    cooling = plant.cooling_w_per_k or _COOLING_W_PER_K_AH * pack_ah
    return CellModel(
        capacity_ah=pack.capacity_ah,
        ocv_soc=tuple(percent / 100 for percent in cell.ocv.soc_percent),
        ocv_v=tuple(cell.ocv.voltage_v),
        table_soc=tuple(percent / 100 for percent in model.soc_percent),
        table_c=tuple(at.temperature_c for at in model.at),
        tables=tables,
        rc_tau_s=tuple(model.tau_s),
        activation_k=model.activation_k,
        saturation_c_rate=model.saturation_c_rate,
        hysteresis_soc=model.hysteresis_percent / 100,
        heat_capacity_j_per_k=heat_capacity / pack.series,
        cooling_w_per_k=cooling / pack.series,
        self_discharge_per_s=cell.cell.self_discharge_percent_per_month / 100 / (30 * 86_400),
    )
