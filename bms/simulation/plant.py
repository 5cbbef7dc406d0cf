"""The cells that a scenario describes, or that an earlier run left."""

from collections.abc import Sequence

import numpy as np

from bms.errors import InputError
from bms.settings.cell import Cell
from bms.settings.pack import Pack
from bms.settings.scenario import Plant, Scenario
from bms.settings.steps import Defects
from hal.front_end import Floats
from sim_backend.ageing import Ageing
from sim_backend.cell_model import CellModel
from sim_backend.cells import Cells, spread
from sim_backend.network import Network
from sim_backend.outside import CellModel as OutsideModel
from sim_backend.outside import OutsideCells

__all__ = ["CellState", "OutsideModel", "build_network", "cell_state", "set_defects"]

# For each Ah of a cell. They describe an 18650 of 3 Ah in still air: 45 g, and 10 minutes to cool.
_HEAT_CAPACITY_J_PER_K_AH = 15.0
_COOLING_W_PER_K_AH = 0.025
_YEAR_S = 365 * 86_400

# By name, what makes the cells as they are. Each array ends with one value for each cell.
CellState = dict[str, Floats]
_KEPT = (
    "soc", "capacity_ah", "resistance_scale", "self_discharge_scale", "fade", "temperature_c",
    "hysteresis", "pair_a",
)  # fmt: skip
# An end state may lack these.
_DEFECTS = ("joint_ohm", "leak_a", "own_heat_w")


def build_network(
    scenario: Scenario,
    pack: Pack,
    cell: Cell,
    rng: np.random.Generator,
    resumed: CellState | None,
    models: Sequence[OutsideModel] = (),
) -> Network:
    cells = _cells(scenario, pack, cell, rng)
    if models:
        cells = OutsideCells(cells, models)
    group = max(pack.capacity_ah / cell.cell.capacity_ah / pack.strings, 1.0)
    if resumed is None:
        return Network(cells, pack.strings, group)
    for name in resumed.keys() & {*_KEPT, *_DEFECTS}:
        setattr(cells, name, resumed[name].reshape(getattr(cells, name).shape).copy())
    cells.dead = set(np.flatnonzero(resumed["dead"]).tolist())
    cells.refresh()
    shorted = set(np.flatnonzero(resumed["shorted"]).tolist())
    return Network(cells, pack.strings, group, resumed["opened"], shorted)


def cell_state(network: Network) -> CellState:
    cells, numbers = network.cells, np.arange(len(network.cells))
    return {name: getattr(cells, name) for name in _KEPT + _DEFECTS} | {
        "dead": np.isin(numbers, list(cells.dead)).astype(float),
        "shorted": np.isin(numbers, list(network.shorted)).astype(float),
        "opened": network.opened,
    }


def _cells(scenario: Scenario, pack: Pack, cell: Cell, rng: np.random.Generator) -> Cells:
    plant, wear, count = scenario.file.plant, scenario.file.ageing, pack.cells
    model = _model(pack, cell, plant)
    deviation = spread(rng, plant.soc_spread_percent / 100, count)
    soc = np.clip(_mean_soc(scenario, pack, model) + deviation - deviation.mean(), 0, 1)
    capacity = 1 + spread(rng, plant.capacity_spread_percent / 100, count)
    resistance = 1 + spread(rng, plant.resistance_spread_percent / 100, count)
    leak = 1 + spread(rng, plant.self_discharge_spread_percent / 100, count)
    rate = (1 + spread(rng, wear.spread_percent / 100, count)) / 100
    for odd in scenario.file.cell:
        if odd.number > count:
            raise InputError(
                f"{scenario.source}: [[cell]] number = {odd.number}, but {pack.source} has "
                f"{count} cells."
            )
        given = (odd.soc_percent, odd.capacity_percent, odd.resistance_percent)
        for values, percent in zip((soc, capacity, resistance), given, strict=True):
            if percent is not None:
                values[odd.number - 1] = percent / 100
    ageing = None
    if wear.percent_per_year or wear.percent_per_cycle:
        per_s = rate * wear.percent_per_year / _YEAR_S
        ageing = Ageing(per_s, rate * wear.percent_per_cycle, wear.by_use)
    gradient_c = plant.gradient_c * (np.arange(count) - (count - 1) / 2) / max(count - 1, 1)
    cells = Cells(model, soc, capacity, resistance, plant.ambient_c, gradient_c, leak, ageing)
    for odd in scenario.file.cell:
        set_defects(cells, odd)
    return cells


def set_defects(cells: Cells, given: Defects) -> None:
    """Those that are not given stay as they are."""
    joint_ohm = None if given.joint_mohm is None else given.joint_mohm / 1000
    for name, value in zip(_DEFECTS, (joint_ohm, given.leak_a, given.heat_w), strict=True):
        if value is not None:
            getattr(cells, name)[given.number - 1] = value
            cells.refresh()


def _mean_soc(scenario: Scenario, pack: Pack, model: CellModel) -> float:
    plant = scenario.file.plant
    if plant.cell_v is None:
        return (50.0 if plant.soc_percent is None else plant.soc_percent) / 100
    if not model.ocv_v[0] <= plant.cell_v <= model.ocv_v[-1]:
        raise InputError(
            f"{scenario.source}: [plant] cell_v = {plant.cell_v:g} is outside the "
            f"{model.ocv_v[0]:g} to {model.ocv_v[-1]:g} V of {plant.cell or pack.cell_name}. "
            "Use soc_percent."
        )
    return float(np.interp(plant.cell_v, model.ocv_v, model.ocv_soc))


def _model(pack: Pack, cell: Cell, plant: Plant) -> CellModel:
    model = cell.model
    rows = [[np.resize(row, len(model.soc_percent)) for row in at.rows] for at in model.at]
    tables = np.array(rows) / 1000
    tables[:, :-3] /= pack.capacity_ah / cell.cell.capacity_ah / pack.strings
    pack_ah = pack.series * pack.capacity_ah
    heat_capacity = plant.heat_capacity_j_per_k or _HEAT_CAPACITY_J_PER_K_AH * pack_ah
    cooling = plant.cooling_w_per_k or _COOLING_W_PER_K_AH * pack_ah
    return CellModel(
        capacity_ah=pack.capacity_ah / pack.strings,
        ocv_soc=tuple(percent / 100 for percent in cell.ocv.soc_percent),
        ocv_v=tuple(cell.ocv.voltage_v),
        table_soc=tuple(percent / 100 for percent in model.soc_percent),
        table_c=tuple(at.temperature_c for at in model.at),
        tables=tables,
        rc_tau_s=tuple(model.tau_s),
        activation_k=model.activation_k,
        saturation_c_rate=model.saturation_c_rate,
        hysteresis_soc=model.hysteresis_percent / 100,
        # A fitted cell starts as last charged, as its tests did. Any other starts on its curve.
        first_hysteresis=float(cell.is_fitted),
        heat_capacity_j_per_k=heat_capacity / pack.cells,
        cooling_w_per_k=cooling / pack.cells,
        self_discharge_per_s=cell.cell.self_discharge_percent_per_month / 100 / (30 * 86_400),
    )
