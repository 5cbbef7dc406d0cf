"""A pack's settings, with every default filled in."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from bms.settings.afe import Afe
from bms.settings.cell import Cell
from bms.settings.charge_limit import Derating
from bms.settings.curves import interpolate
from bms.settings.gpio import PREDISCHARGE_GAP_V, PREDISCHARGE_S, Gpio, Precharge, Thermal
from bms.settings.limits import Limits
from bms.settings.links import Links
from bms.settings.outcomes import Hazard
from bms.settings.rules import OwnRule
from bms.settings.table import Table, described, require, require_name, setting
from hal.front_end import Protections


class Layout(Table):
    name: str | None = described("The pack's name on the links. Default: this file's name.", None)
    cell: str = described("The cell file: a shipped name, or a path relative to this file.")
    series: int = setting(1, 400, "Cells in series.")
    capacity_ah: float | None = setting(0.001, 2000, "The pack's capacity.", None)
    parallel: int | None = setting(
        1, 1000, "Instead of `capacity_ah`: cells in parallel. Default: one for each string.", None
    )
    strings: int = setting(
        1,
        100,
        "The number of strings, joined only at the terminals, among which the parallel cells are "
        "divided. Simulator only.",
        1,
    )
    rated_current_a: float | None = setting(
        0.001,
        2000,
        "The continuous discharge rating. Default: 1C, or the cell's rating if that is lower.",
        None,
    )
    host_draw_w: float = setting(
        0, 100, "The power that the Pi and the board draw from the cells.", 0.0
    )
    host_through_shunt: bool = described(
        "Whether the host's draw passes the shunt. It never passes a switch.", False
    )
    load_capacitance_f: float | None = setting(
        0,
        100,
        "The input capacitance of the inverter or other load, for checks and scenarios.",
        None,
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        require(
            self.capacity_ah is None or self.parallel is None,
            "capacity_ah and parallel say the same thing. Remove one.",
        )
        require(
            (self.parallel or 0) % self.strings == 0,
            f"strings = {self.strings} cannot share parallel = {self.parallel} evenly. Change one.",
        )
        require(
            self.series * self.strings <= 1000,
            f"strings = {self.strings} of {self.series} cells make over 1000. Use fewer.",
        )
        require_name(self.name)
        return self


class Calibration(Table):
    """From `bms calibrate`."""

    cell_mv: list[Annotated[float, Field(ge=-60, le=60)]] = described(
        "Added to each cell's reading, lowest cell first.", []
    )
    current_gain: float = setting(0.8, 1.25, "The current reading is multiplied by this.", 1.0)
    current_offset_a: float = setting(
        -20, 20, "Subtracted from the current reading before the gain.", 0.0
    )


class Charge(Table):
    cell_v: float = setting(1.5, 4.5, "The CVL for each cell. SOC is 100 % here.")
    current_a: float = setting(1e-6, 2000, "The highest CCL.")
    tail_current_a: float = setting(1e-6, 2000, "A charge is complete below this current.")
    absorption_s: float = setting(
        0, 1e7, "The longest time that a full pack is held at the CVL, to balance."
    )
    float_v: float | None = setting(
        1.5, 4.5, "The float voltage for each cell, once the pack is full."
    )
    rebulk_percent: float = setting(
        1, 50, "Bulk charging restarts once the SOC has fallen by this many points."
    )
    ceiling_percent: float = setting(20, 100, "Everyday charging stops at this SOC.", 100.0)
    full_every_days: float = setting(0, 365, "The interval between full charges. 0: never.", 14.0)
    force_below_percent: float = setting(
        0, 90, "Below this SOC the BMS requests a charge from the grid. 0: never.", 5.0
    )


class Soc(Table):
    method: Literal["counting", "kalman"] = described(
        "Quick-OCV plus coulomb counting, or the Kalman filter.", "kalman"
    )
    rest_s: float = setting(
        60, 86_400, "With `counting`: the rest time before an OCV correction.", 7200.0
    )
    rest_current_a: float = setting(1e-6, 1000, "Below this current the pack is at rest.")
    voltage_error_v: float = setting(0, 0.1, "The largest error of a cell voltage reading.", 0.02)
    current_offset_a: float = setting(0, 100, "The current sensor's largest offset.")
    learn_offset: bool = described(
        "Whether to learn the sensor's offset while both switches are open, and subtract it from "
        "the net charge.",
        True,
    )
    current_error_percent: float = setting(0, 20, "The current sensor's largest gain error.", 1.5)
    capacity_error_percent: float = setting(
        0,
        50,
        "The likely error of the nameplate capacity. Cells may fall short by twice this.",
        8.0,
    )


class Balancing(Table):
    method: Literal["none", "passive", "neighbour"] = described(
        "Bleed high cells, or move their charge to a neighbour (simulator only).", "passive"
    )
    bleed_ohm: float = setting(1, 10_000, "The resistance that bleeds one cell.", 47.0)
    transfer_a: float = setting(1e-9, 50, "The current that a converter draws from the donor cell.")
    transfer_efficiency_percent: float = setting(10, 100, "A converter's efficiency.", 82.0)
    start_v: float = setting(1, 4.5, "Balancing by voltage acts only on cells above this.")
    spread_v: float = setting(
        0.002, 0.5, "Balancing starts at this voltage difference, and stops at half of it."
    )
    reading_error_v: float = setting(
        0, 0.05, "The largest error of one cell's reading against the others."
    )
    by_charge: bool = described("Whether to balance by the cells' estimated SOCs too.", True)
    max_power_w: float = setting(
        0.001, 500, "The total balancing heat that the board can dissipate.", 2.0
    )
    max_current_a: float = setting(1e-6, 2000, "No balancing at a higher pack current.")
    max_c: float = setting(10, 80, "No balancing above this temperature.")
    burst_s: float = setting(1, 600, "The length of one balancing burst.", 20.0)
    pause_s: float = setting(1, 600, "The pause between bursts, in which readings settle.", 2.0)

    @property
    def enabled(self) -> bool:
        return self.method != "none"

    @property
    def active(self) -> bool:
        return self.method == "neighbour"

    @property
    def transfer_efficiency(self) -> float:
        return self.transfer_efficiency_percent / 100


class SwitchOptions(Table):
    diode_bypass: bool = described(
        "Whether an open FET closes to spare its body diode, while current flows the other way.",
        True,
    )
    diode_bypass_a: float | None = setting(
        0.01,
        2000,
        "The current above which the bypass acts. Default: 4 % of the rated current, and at "
        "least 8 × [soc] current_offset_a.",
        None,
    )
    insulation_blocks: bool = described("Whether an insulation fault blocks, or only warns.", True)
    wait_for_load: bool = described(
        "After an over-current, retry only once the load has gone. Turn this off with high-side "
        "switches, or a load that cannot be unplugged.",
        True,
    )
    shared_bus: bool = described(
        "Whether other packs are in parallel. If the chip measures the terminals, a switch "
        "closes only with the bus near the pack's voltage. A full pack lets the others finish "
        "their absorption.",
        False,
    )


class Checks(Table):
    """Turn one off only where the hardware makes it meaningless."""

    switch_leak: bool = described("Detect a stuck-on FET: current through an open switch.", True)
    frozen_readings: bool = described(
        "Detect voltage readings that do not follow the current.", True
    )
    open_wire: bool = described(
        "Detect an open sense wire: one cell gains what its neighbour loses.", True
    )
    thermistor_jump: bool = described(
        "With only one thermistor, treat a sudden jump as a broken sensor.", True
    )
    shunt_sign: bool = described(
        "Detect a reversed shunt: voltages that move against the current.", True
    )
    bleeding: bool = described("Detect a bleed resistor that is stuck on or has no effect.", True)


@dataclass(frozen=True, eq=False)
class Hardware:
    # The file or name that the settings came from, for messages.
    source: str
    series: int
    afe: Afe | None
    gpio: Gpio


@dataclass(frozen=True, eq=False)
class Pack(Hardware):
    # The files that were read, which no output may overwrite.
    files: tuple[str, ...]
    # As the pack file has them.
    tables: dict[str, Any]
    name: str
    cell_name: str
    cell: Cell
    strings: int
    capacity_ah: float
    rated_current_a: float
    host_draw_w: float
    host_through_shunt: bool
    # The same, or a Pi Zero 2 W's if the file does not say.
    likely_host_w: float
    limits: Limits
    charge: Charge
    derating: Derating
    # What a charger is asked for, for each cell.
    absorption_v: float
    # Whether the front end's voltage trips compare the very readings that it gives.
    trips_on_readings: bool
    calibration: Calibration
    soc: Soc
    balancing: Balancing
    switches: SwitchOptions
    precharge: Precharge | None
    thermal: Thermal
    checks: Checks
    links: Links
    rules: tuple[OwnRule, ...]
    load_capacitance_f: float | None = None
    # Whether a relay's precharge ends by the load's voltage, since its current is too small.
    precharge_by_voltage: bool = False
    # What is allowed, but worth a second look.
    notes: tuple[str, ...] = ()
    # What is allowed only because files once could say it, and cannot be safe.
    warnings: tuple[Hazard, ...] = ()

    @property
    def cells(self) -> int:
        """How many voltages are measured."""
        return self.series * self.strings

    @property
    def protections(self) -> Protections:
        """What the front end is to see to by itself."""
        wanted = replace(self.limits.protections, diode_bypass_a=self.switches.diode_bypass_a)
        if table := self.predischarge:
            gap_v = min(table.gap_percent / 100 * self.series * self.cutoff_v, PREDISCHARGE_GAP_V)
            wanted = replace(wanted, predischarge_s=PREDISCHARGE_S, predischarge_gap_v=gap_v)
        # Any higher, and a charger might not lift an empty pack past it before the chip is gone.
        return replace(wanted, shutdown_cell_v=self.limits.deep_discharge_v)

    @property
    def predischarge(self) -> Precharge | None:
        """The [precharge] table, if it is the front end that switches the resistor."""
        return self.precharge if self.gpio.precharge is None else None

    @property
    def least_ohm(self) -> float:
        """The cells' resistance to an inrush, at their best."""
        least_mohm = min(min(at.r0_mohm) for at in self.cell.model.at) / self.parallel
        return self.series * least_mohm / 1000

    @cached_property
    def thermistor_names(self) -> tuple[str, ...]:
        """Empty where counting them gives their TS numbers."""
        modules = self.afe.modules if self.afe else []
        pins = [
            f"TS{pin}" + f" of module {number}" * (len(modules) > 1)
            for number, module in enumerate(modules, 1)
            for pin in module.thermistors
        ]
        plain = pins == [f"TS{n + 1}" for n in range(len(pins))]
        return () if plain else tuple(f"thermistor {n} ({pin})" for n, pin in enumerate(pins, 1))

    @property
    def spares_diodes(self) -> bool:
        """A trip that stands in an upper BQ76952 keeps the host from closing that FET."""
        if (
            self.afe
            and self.afe.chip != "bq76952"
            and any(m.chip == "bq76952" for m in self.afe.module)
        ):
            return False
        return self.switches.diode_bypass_a is not None

    @property
    def host_bypasses(self) -> bool:
        """A BQ76952 closes the FET by itself, unseen."""
        return self.spares_diodes and not (self.afe and self.afe.chip == "bq76952")

    @property
    def has_watchdog(self) -> bool:
        """Whether the pack is cut off once the host no longer reaches its chip."""
        by_chip = self.afe is not None and self.afe.chip == "bq76952"
        return by_chip or self.gpio.heartbeat is not None

    @property
    def cutoff_v(self) -> float:
        """Where a discharge is stopped, for each cell."""
        return max(self.limits.cell_min_v, (self.limits.pack_min_v or 0) / self.series)

    @cached_property
    def reference_ohm(self) -> float:
        """One series element's ΔU/ΔI after 10 s at 1C, at half charge and 25 °C."""
        return self.cell.reference_ohm * self.cell.cell.capacity_ah / self.capacity_ah

    @cached_property
    def reserve_v(self) -> float:
        """How much sooner a load should stop, since a weak cell's last fall comes unannounced.

        On the flat of the curve there is no such fall, and 0.1 V would be much of the charge.
        """
        ocv = self.cell.ocv
        percent = interpolate(self.cutoff_v, ocv.voltage_v, ocv.soc_percent)
        return min(max(self.cell.rested_v(percent + 2) - self.cutoff_v, 0.02), 0.1)

    @property
    def title(self) -> str:
        strings = f"{self.strings} strings of " * (self.strings > 1)
        return f"{strings}{self.series} × {self.cell_name}, {self.capacity_ah:g} Ah"

    @property
    def parallel(self) -> float:
        """Not a whole number where the capacity was given directly."""
        return self.capacity_ah / self.cell.cell.capacity_ah
