"""A scenario file: a simulated pack, what happens to it, and what is expected."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from pydantic import model_validator

from bms.errors import InputError
from bms.settings.cell import Cell
from bms.settings.cell_file import load_cell
from bms.settings.files import locate, read_toml, shipped_names
from bms.settings.limits import Limits
from bms.settings.pack import Balancing, Pack
from bms.settings.pack_file import build_pack, lay_over, load_pack
from bms.settings.steps import KINDS, Defects, Expect, Repeat, Step
from bms.settings.table import Table, described, require, setting
from bms.settings.validation import unknown_key, validate

# The tables whose keys replace the pack file's.
_PACK_TABLES: dict[str, type[Table]] = {"limits": Limits, "balancing": Balancing}
_DEEPEST = 3


class Plant(Table):
    cell: str | None = described(
        "The cell file of the simulated cells. Default: the pack's cell.", None
    )
    soc_percent: float | None = setting(
        0, 100, "The cells' mean SOC at the start. Default: 50.", None
    )
    cell_v: float | None = setting(0.5, 5, "Instead of `soc_percent`: the cells' mean OCV.", None)
    soc_spread_percent: float = setting(0, 15, "Standard deviation between cells.", 0.0)
    capacity_spread_percent: float = setting(0, 15, "Standard deviation between cells.", 0.0)
    resistance_spread_percent: float = setting(0, 30, "Standard deviation between cells.", 0.0)
    self_discharge_spread_percent: float = setting(0, 33, "Standard deviation between cells.", 0.0)
    ambient_c: float = setting(
        -50, 120, "The air temperature, and that of the cells at the start.", 25.0
    )
    gradient_c: float = setting(
        -40, 40, "How much warmer the air is at the last cell than at the first.", 0.0
    )
    heat_capacity_j_per_k: float | None = setting(
        0.01, 1e8, "The whole pack's heat capacity. Default: 15 for each Ah of each cell.", None
    )
    cooling_w_per_k: float | None = setting(
        1e-4,
        1e6,
        "The whole pack's heat transfer to the air. Default: 0.025 for each Ah of each cell.",
        None,
    )
    sense_wire_ohm: float = setting(0, 5, "The resistance of each sense wire.", 0.1)
    load_capacitance_f: float | None = setting(
        0,
        100,
        "The load's capacitor. Default: as the pack file says, or else 0.0047 with precharge and "
        "none without.",
        None,
    )
    load_idle_w: float = setting(
        0, 10_000, "The load's idle power, on top of any step's and also during precharge.", 0.0
    )
    heater_w: float | None = setting(
        0, 1e6, "The heater's power, if one is fitted. Default: enough for a rise of 30 K.", None
    )
    heater_on_pack: bool | None = described(
        'Whether the pack feeds the heater. Default: only with heater_supply = "pack".', None
    )
    host_draw_w: float | None = setting(
        0, 100, "The host's true draw. Default: as the pack file says.", None
    )
    fan_cooling: float = setting(
        1, 100, "The factor by which a fitted fan improves the cooling.", 3.0
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        require(
            self.soc_percent is None or self.cell_v is None,
            "soc_percent and cell_v say the same thing. Remove one.",
        )
        return self


class Ageing(Table):
    percent_per_year: float = setting(0, 1000, "The capacity lost with time, at 25 °C.", 0.0)
    percent_per_cycle: float = setting(0, 10, "The capacity lost with each full cycle.", 0.0)
    spread_percent: float = setting(0, 33, "Standard deviation of both rates between cells.", 0.0)
    by_use: bool = described("Whether a cycle's depth and mean SOC count too.", False)

    @model_validator(mode="after")
    def _check(self) -> Self:
        require(
            self.percent_per_cycle > 0 or not self.by_use,
            "by_use needs percent_per_cycle. The published cell's is 0.0193.",
        )
        return self


class OddCell(Defects):
    soc_percent: float | None = setting(0, 100, "The cell's SOC at the start.", None)
    capacity_percent: float | None = setting(
        10, 200, "The cell's capacity, against the nominal.", None
    )
    resistance_percent: float | None = setting(
        10, 2000, "The cell's resistance, against the nominal.", None
    )


class Sensors(Table):
    voltage_gain: float = setting(0.8, 1.2, "The gain of the cell readings. 1 is exact.", 1.0)
    voltage_offset_v: float = setting(-0.5, 0.5, "Added to each cell reading.", 0.0)
    cell_error_v: float = setting(0, 0.1, "Each cell reading's own error lies within ± this.", 0.0)
    voltage_noise_v: float = setting(0, 0.1, "Standard deviation.", 0.0)
    current_gain: float = setting(0.5, 1.5, "The gain of the current reading. 1 is exact.", 1.0)
    current_offset_a: float = setting(-100, 100, "Added to the current.", 0.0)
    current_drift_a_per_day: float = setting(-100, 100, "The drift of the current offset.", 0.0)
    current_noise_a: float = setting(0, 100, "Standard deviation.", 0.0)
    temperature_offset_c: float = setting(-20, 20, "Added to each temperature.", 0.0)
    thermistor_error_c: float = setting(
        0, 10, "Each thermistor's own error lies within ± this.", 0.0
    )
    temperature_noise_c: float = setting(0, 5, "Standard deviation.", 0.0)
    shunt_reversed: bool | None = described(
        "Whether the emulated board's shunt is really reversed. Default: as [afe] says.", None
    )
    inputs: list[int] | None = described(
        "The inputs that the cells are really wired to. Default: as [afe] says.", None
    )
    wrong_crc: bool = described(
        "Whether the emulated chip's CRC variant differs from [afe].", False
    )
    wrong_address: bool = described(
        "Whether the emulated chip's address differs from [afe].", False
    )
    chip_tolerances: bool = described(
        "Whether the emulated chip's trips, delays and clock lie anywhere that TI allows.", False
    )


class ScenarioFile(Table):
    description: str = described("One line, for `bms sim --list`.", "")
    pack: str | None = described(
        "The pack file: a shipped name, or a path relative to this file.", None
    )
    seed: int = setting(0, 2**32, "The random seed for the spreads and the noise.", 0)
    cycle_s: float = setting(0.05, 600, "The control cycle. Longer ones run faster.", 0.25)
    longest_cycle_s: float | None = setting(
        0.05, 3600, "If set, cycles stretch up to this while little happens.", None
    )
    referee: bool = described("Whether harm and stranding fail the scenario.", False)
    limits: dict[str, Any] = {}
    balancing: dict[str, Any] = {}
    plant: Plant = Plant()
    ageing: Ageing = Ageing()
    cell: list[OddCell] = []
    sensors: Sensors = Sensors()
    step: list[dict[str, Any]] = []
    expect: Expect = Expect()


@dataclass(frozen=True)
class Scenario:
    source: str
    path: Path
    file: ScenarioFile
    steps: tuple[Step, ...]

    def true_cell(self, pack: Pack) -> Cell:
        if self.file.plant.cell is None:
            return pack.cell
        try:
            path = locate(self.file.plant.cell, "cell", self.path.parent)
        except InputError as error:
            raise InputError(f"{self.source}: [plant] cell: {error}") from None
        return load_cell(str(path.absolute()))

    def build_pack(self, tables: dict[str, Any], source: str) -> Pack:
        changes = {name: getattr(self.file, name) for name in _PACK_TABLES}
        return build_pack(tables, lay_over(tables, source, changes, self.source))

    def load_pack(self, instead: str | None = None) -> Pack:
        """Its own pack or the one given, with the scenario's keys laid over the pack's."""
        changes = {name: getattr(self.file, name) for name in _PACK_TABLES}
        if instead is not None:
            return load_pack(instead, Path(), changes, self.source)
        if self.file.pack is None:
            raise InputError(f'{self.source}: no pack is named. Add pack = "...", or use --config.')
        return load_pack(self.file.pack, self.path.parent, changes, self.source)


def load_miswiring(name: str) -> Scenario:
    """A scenario for the bench, where it needs no step."""
    shipped = name in shipped_names("miswiring")
    path = locate(name, "miswiring" if shipped else "scenario")
    return build_scenario(read_toml(path), name if path.stem == name else str(path), path)


def load_scenario(name: str) -> Scenario:
    path = locate(name, "scenario")
    source = name if path.stem == name else str(path)
    scenario = build_scenario(read_toml(path), source, path)
    if not scenario.steps:
        raise InputError(f"{source}: there is no [[step]]. Add at least one.")
    return scenario


def build_scenario(content: dict[str, Any], source: str, path: Path) -> Scenario:
    """The files that it names are found beside `path`."""
    file = validate(ScenarioFile, content, source)
    for table, model in _PACK_TABLES.items():
        for key in getattr(file, table).keys() - model.model_fields.keys():
            raise InputError(f"{source}: [{table}] {unknown_key(key, model.model_fields)}")
    return Scenario(source, path, file, parse_steps(file.step, source))


def parse_steps(tables: list[Any], source: str, within: str = "step ") -> tuple[Step, ...]:
    return tuple(parse_step(table, source, f"{within}{n}") for n, table in enumerate(tables, 1))


def parse_step(table: Any, source: str, place: str) -> Step:
    kind = table.get("do") if isinstance(table, dict) else None
    if not isinstance(kind, str) or kind not in KINDS:
        raise InputError(f"{source}: [{place}] do must be one of {', '.join(KINDS)}.")
    if KINDS[kind] is Repeat:
        if place.count(".") >= _DEEPEST or not isinstance(table.get("step"), list):
            raise InputError(
                f"{source}: [{place}] a repeat needs steps of its own, as [[step.step]], "
                f"and at most {_DEEPEST} repeats may nest."
            )
        table = table | {"step": parse_steps(table["step"], source, f"{place}.")}
    return validate(KINDS[kind], table, source, place)
