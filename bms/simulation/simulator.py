"""Builds the simulated pack that a scenario describes."""

import math
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, fields
from functools import cached_property, partial

import numpy as np

from bms.control.charging import PowerLimits
from bms.control.memory import Memory
from bms.control.snapshot import Snapshot
from bms.safety import fault_table
from bms.settings.afe import Afe
from bms.settings.cell import Cell
from bms.settings.modules import check_wiring
from bms.settings.pack import Pack
from bms.settings.safety_limits import safety_limits
from bms.settings.scenario import Plant, Scenario, Sensors
from bms.simulation.emulator import Emulation
from bms.simulation.host import Host
from bms.simulation.plant import CellState, OutsideModel, build_network
from hal.front_end import FrontEnd
from hal.lines import Input, Output
from sim_backend.balancer import BalancerSpec
from sim_backend.cell_model import CellModel
from sim_backend.circuit import Circuit
from sim_backend.direct import DirectFrontEnd
from sim_backend.failures import Failures
from sim_backend.harness import Harness
from sim_backend.pack import HostDraw, SimulatedPack
from sim_backend.panel import Panel, PanelSpec
from sim_backend.sensor_errors import SensorErrors

_WIRING = {"shunt_reversed", "inputs"}
_OTHER_ADDRESS = 0x08 ^ 0x18
_SOUND_SHUNT = {"shunt_reversed": False}


@dataclass
class Simulator:
    scenario: Scenario
    pack: Pack
    # What the cells really are.
    cell: Cell
    plant: SimulatedPack
    front_end: FrontEnd
    # None with the direct front end.
    board: Emulation | None = None
    afe: Afe | None = None
    # What the load and the charger would take and give, if they had no limits to keep to.
    asked: Circuit = Circuit()  # noqa: RUF009 - it is immutable
    # The limits that the BMS has sent of late, each with its time.
    sent: deque[tuple[float, PowerLimits]] = field(default_factory=deque)
    # What the owner has done: `bms off` with no `bms on` since, and the last restart.
    turned_off: bool = False
    restarted_s: float = -math.inf

    def host(
        self, memory: Memory | None = None, listener: Callable[[Snapshot], None] | None = None
    ) -> Host:
        """A BMS on this pack, not yet started."""
        return Host(self.pack, self.front_end, self.plant.panel.lines(), memory, listener)

    def restart_host(self) -> None:
        """Its lines fall back to inactive, and its driver forgets what it knew."""
        self.plant.panel.active, self.restarted_s = set(), self.plant.now_s()
        if self.board and self.afe:
            self.front_end = self.board.drive(self.afe, self.pack.gpio, self.plant)

    @property
    def violations(self) -> list[str]:
        """How the drivers have misused the chips."""
        return self.board.violations if self.board else []

    @cached_property
    def fault_names(self) -> list[str]:
        return [rule.name for rule in fault_table(safety_limits(self.pack))]

    @property
    def thermistors(self) -> int:
        return len(self.plant.harness.thermistor_cells)


def build_simulator(
    scenario: Scenario,
    pack: Pack,
    afe: Afe | None,
    quirks: object = None,
    resumed: CellState | None = None,
    models: Sequence[OutsideModel] = (),
) -> Simulator:
    """With `afe`, the real driver on an emulated chip. Without, the direct front end."""
    file = scenario.file
    rng = np.random.default_rng(file.seed)
    cell = scenario.true_cell(pack)
    network = build_network(scenario, pack, cell, rng, resumed, models)
    board = afe or pack.afe
    thermistors = board.sensors if board else min(pack.series, 3)
    failures = Failures()
    wire_ohm, drift = file.plant.sense_wire_ohm, file.sensors.current_drift_a_per_day / 86_400
    harness = Harness(pack.series, pack.strings, thermistors, wire_ohm, rng, failures, drift)
    panel = Panel(_panel(pack, file.plant, network.cells.model), failures)
    # Its own stream, so that the tolerances change neither the cells nor the noise.
    parts = np.random.default_rng([file.seed, 1])
    errors = _errors(file.sensors, pack.cells, thermistors, parts)
    host_w = pack.host_draw_w if file.plant.host_draw_w is None else file.plant.host_draw_w
    # The FETs suit the pack's ratings, and stand their trips.
    trips_a = pack.limits.charge_max_a, pack.limits.discharge_max_a
    rated_a = max(pack.rated_current_a, pack.charge.current_a, max(trips_a) / 2)
    host = HostDraw(host_w, pack.host_through_shunt)
    settings = pack.balancing
    transfer_a = settings.transfer_a if settings.active else 0.0
    balancer = BalancerSpec(settings.bleed_ohm, transfer_a, settings.transfer_efficiency)
    if afe is None:
        direct = DirectFrontEnd(pack.cells, errors, file.seed + 1, True, failures, pack.strings)
        plant = SimulatedPack(network, harness, direct, panel, failures, balancer, host, rated_a)
        return Simulator(scenario, pack, cell, plant, direct)
    places = partial(_anywhere, parts, 1) if file.sensors.chip_tolerances else None
    built = _as_built(afe, scenario, pack.series)
    chips = Emulation(built, pack.series, errors, file.seed, failures, places, quirks)
    plant = SimulatedPack(network, harness, chips.device, panel, failures, balancer, host, rated_a)
    return Simulator(scenario, pack, cell, plant, chips.drive(afe, pack.gpio, plant), chips, afe)


def _as_built(afe: Afe, scenario: Scenario, series: int) -> Afe:
    sensors = scenario.file.sensors
    built = afe.model_copy(update=sensors.model_dump(include=_WIRING, exclude_none=True))
    # A pack file may not declare every mistake that a board can have.
    check_wiring(scenario.source, series, built.model_copy(update=_SOUND_SHUNT), "sensors")
    address = built.address ^ _OTHER_ADDRESS * sensors.wrong_address
    return built.model_copy(update={"crc": built.crc != sensors.wrong_crc, "address": address})


def _errors(given: Sensors, cells: int, thermistors: int, rng: np.random.Generator) -> SensorErrors:
    return SensorErrors(
        **given.model_dump(include={field.name for field in fields(SensorErrors)}),
        cell_offsets_v=_anywhere(rng, given.cell_error_v, cells),
        thermistor_offsets_c=_anywhere(rng, given.thermistor_error_c, thermistors),
    )


def _anywhere(rng: np.random.Generator, limit: float, count: int) -> tuple[float, ...]:
    """Within ± the limit, and for one part in five right on it."""
    return tuple((limit * rng.uniform(-1.25, 1.25, count).clip(-1, 1)).tolist()) if limit else ()


def _panel(pack: Pack, plant: Plant, model: CellModel) -> PanelSpec:
    capacitance_f, heater_w = plant.load_capacitance_f, plant.heater_w
    declared = pack.thermal.heater_supply == "pack"
    if capacitance_f is None:
        capacitance_f = pack.load_capacitance_f
    return PanelSpec(
        outputs=[name for name in Output if name in pack.gpio.pins],
        inputs=[name for name in Input if name in pack.gpio.pins],
        precharge_ohm=pack.precharge.resistor_ohm if pack.precharge else math.inf,
        load_capacitance_f=0.0047 * bool(pack.precharge)
        if capacitance_f is None
        else capacitance_f,
        load_idle_w=plant.load_idle_w,
        heater_w=30 * model.cooling_w_per_k * pack.cells if heater_w is None else heater_w,
        heater_on_pack=declared if plant.heater_on_pack is None else plant.heater_on_pack,
        fan_cooling=plant.fan_cooling,
    )
