"""A cell file: one cell's own data."""

import math
from itertools import pairwise
from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from bms.settings.charge_limit import ChargeLimit
from bms.settings.curves import interpolate
from bms.settings.limits import CellLimits
from bms.settings.table import Table, described, require, setting

# An LFP cell is 99 % full here. A higher voltage adds little but wear.
LFP_KNEE_V = 3.42
TRANSFER_C_RATE = 0.5
# A trip needs this much room above a continuous rating.
OVER_RATING = 1.5

_Percents = list[Annotated[float, Field(ge=0, le=100)]]
_Sizes = list[Annotated[float, Field(ge=0, le=1e6)]]


def cold_factor(activation_k: float, temperature_c: float, reference_c: float = 25.0) -> float:
    return math.exp(activation_k * (1 / (temperature_c + 273.15) - 1 / (reference_c + 273.15)))


def generic_for(soc_percent: list[float], voltage_v: list[float]) -> str:
    low_v, high_v = (interpolate(percent, soc_percent, voltage_v) for percent in (25, 90))
    if 3.15 < low_v < high_v < 3.38:
        return "generic-lfp"
    return "generic-lto" if voltage_v[-1] < 3 else "generic-nmc"


def _rises(values: list[float]) -> bool:
    return all(low < high for low, high in pairwise(values))


class Facts(Table):
    base: str | None = described(
        "A cell that supplies all omitted values, scaled to this capacity.", None
    )
    source: str = described("Where the numbers come from.")
    capacity_ah: float = setting(0.001, 1000, "Capacity in a slow discharge at 25 °C.")
    full_v: float = setting(1.5, 4.5, "The end-of-charge voltage.")
    empty_v: float = setting(0.5, 3.6, "The cut-off voltage of the slow discharge.")
    balance_start_v: float = setting(
        1, 4.5, "The voltage above which the OCV curve is steep enough for balancing."
    )
    self_discharge_percent_per_month: float = setting(0, 50, "Self-discharge at 25 °C.", 2.0)
    max_charge_a: float | None = setting(
        0.001,
        10_000,
        "The continuous charge rating. With `base`, also the CCL from 25 °C up.",
        None,
    )
    max_discharge_a: float | None = setting(0.001, 10_000, "The continuous discharge rating.", None)

    @model_validator(mode="after")
    def _check(self) -> Self:
        require(self.empty_v < self.full_v, "empty_v must be below full_v.")
        return self


class Sizing(Table):
    """For `bms design size`. The referee also reads `peak_current_a`."""

    nominal_v: float | None = setting(
        1, 4.5, "The nominal voltage. Default: the mean of the OCV curve.", None
    )
    peak_current_a: float | None = setting(
        0.001, 10_000, "The peak rating for a short discharge.", None
    )
    mass_g: float | None = setting(0.1, 100_000, "The mass of one cell.", None)
    size_mm: list[Annotated[float, Field(ge=0.1, le=5000)]] | None = described(
        "Diameter and length, or three edges.", None
    )
    price: float | None = setting(
        0, 1e7, "The price of one cell. The shipped cells are priced in euros.", None
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        require(self.size_mm is None or len(self.size_mm) in (2, 3), "size_mm needs 2 or 3 values.")
        return self


class Ocv(Table):
    soc_percent: _Percents = described("The SOC points of the OCV curve, rising from 0 to 100.")
    voltage_v: list[Annotated[float, Field(ge=0.5, le=5)]] = described(
        "The OCV at each SOC point, rising, midway between charge and discharge."
    )
    error_v: list[Annotated[float, Field(ge=0, le=1)]] = described(
        "How far a cell's OCV may lie from the curve, hysteresis included. One value, or one for "
        "each SOC point.",
        [0.03],
    )
    error_below_v: list[Annotated[float, Field(ge=0, le=1)]] | None = described(
        "The error below the curve, if it differs. `error_v` is then the error above.", None
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        points = len(self.soc_percent)
        require(
            points >= 2 and self.soc_percent[0] == 0 and self.soc_percent[-1] == 100,
            "soc_percent must run from 0 to 100.",
        )
        require(len(self.voltage_v) == points, f"voltage_v needs {points} values, as soc_percent.")
        for key, given in (("error_v", self.error_v), ("error_below_v", self.error_below_v)):
            require(
                given is None or len(given) in (1, points), f"{key} needs one value, or {points}."
            )
        require(_rises(self.soc_percent), "soc_percent must rise from each value to the next.")
        require(_rises(self.voltage_v), "voltage_v must rise from each value to the next.")
        return self


class AtTemperature(Table):
    temperature_c: float = setting(
        -60, 100, "This table's temperature. List the tables from cold to hot."
    )
    r0_mohm: list[Annotated[float, Field(ge=0.001, le=1e6)]] = described("The series resistance.")
    rc_mohm: list[_Sizes] = described("The resistances of the RC pairs: one list for each pair.")
    transfer_mv: _Sizes = described(
        "The charge-transfer overpotential is this × asinh(C-rate / 0.5).", [0.0]
    )
    hysteresis_mv: _Sizes = described(
        "Half the gap between the charge OCV and the discharge OCV.", [0.0]
    )
    ocv_shift_mv: list[Annotated[float, Field(ge=-1000, le=1000)]] = described(
        "Added to the OCV at this temperature.", [0.0]
    )
    error_mv: _Sizes | None = described(
        "The fit's typical voltage error. Without it, `[ocv] error_v` is treated as a constant "
        "bias.",
        None,
    )
    measured: bool = described(
        "Whether pulses or drive cycles were fitted near this temperature.", False
    )

    @property
    def rows(self) -> list[list[float]]:
        return [
            self.r0_mohm,
            *self.rc_mohm,
            self.transfer_mv,
            self.hysteresis_mv,
            self.ocv_shift_mv,
        ]


class Model(Table):
    soc_percent: _Percents = described(
        "The SOC points, rising. Each list in `[[model.at]]` has one value, or one for each point."
    )
    tau_s: list[Annotated[float, Field(ge=0.01, le=100_000)]] = described(
        "The time constant of each RC pair."
    )
    saturation_c_rate: float | None = setting(
        0.01,
        100,
        "If set to s, an RC pair sees s × asinh(C-rate / s) in place of its C-rate.",
        None,
    )
    hysteresis_percent: float = setting(
        0.1, 100, "The share of the capacity that moves the OCV across its hysteresis.", 4.0
    )
    activation_k: float = setting(
        0,
        10_000,
        "Between and beyond the tables, resistances follow exp(activation_k / T).",
        3500.0,
    )
    at: list[AtTemperature]

    @model_validator(mode="after")
    def _check(self) -> Self:
        points = len(self.soc_percent)
        require(points > 0 and _rises(self.soc_percent), "soc_percent needs rising values.")
        require(
            bool(self.at) and _rises([table.temperature_c for table in self.at]),
            "needs at least one [[model.at]], in the order of rising temperature_c.",
        )
        for table in self.at:
            where = f"at {table.temperature_c:g} °C,"
            require(
                len(table.rc_mohm) == len(self.tau_s),
                f"{where} rc_mohm needs a list for each tau_s.",
            )
            require(
                all(len(row) in (1, points) for row in [*table.rows, table.error_mv or [0.0]]),
                f"{where} each list needs one value, or {points}.",
            )
        return self


class Cell(Table):
    cell: Facts
    limits: CellLimits
    ocv: Ocv
    model: Model
    charge_limit: ChargeLimit | None = None
    sizing: Sizing = Sizing()

    @property
    def whole(self) -> dict[str, Any]:
        """The tables of a cell file that needs no base."""
        return self.model_dump(exclude={"cell": {"base"}}, exclude_none=True)

    @property
    def empty_v(self) -> float:
        return self.cell.empty_v

    @property
    def full_v(self) -> float:
        return self.cell.full_v

    @property
    def rated_c_rates(self) -> tuple[float, float]:
        """For charge and discharge. Endless where the file gives no rating."""
        facts = self.cell
        charge_a, discharge_a = facts.max_charge_a or math.inf, facts.max_discharge_a or math.inf
        return charge_a / facts.capacity_ah, discharge_a / facts.capacity_ah

    @property
    def nominal_v(self) -> float:
        curve_v = (self.rested_v(percent + 0.5) for percent in range(100))
        return self.sizing.nominal_v or round(math.fsum(curve_v) / 100, 2)

    @property
    def low_v(self) -> float:
        """The rested voltage of a cell that is a quarter full."""
        return self.rested_v(25)

    @property
    def is_fitted(self) -> bool:
        return all(table.error_mv for table in self.model.at)

    @property
    def is_lfp(self) -> bool:
        return self.generic == "generic-lfp"

    @property
    def reference_ohm(self) -> float:
        """ΔU/ΔI after 10 s at 1C, at half charge and 25 °C."""
        model, capacity_ah = self.model, self.cell.capacity_ah
        pairs = [1 - math.exp(-10 / tau_s) for tau_s in model.tau_s]
        if knee := model.saturation_c_rate:
            pairs = [knee * math.asinh(pair / knee) for pair in pairs]
        each_mohm = []
        for table in model.at:
            r0, *rc, transfer = (
                interpolate(50, model.soc_percent[: len(row)], row) for row in table.rows[:-2]
            )
            mohm = r0 + sum(pair * each for pair, each in zip(pairs, rc, strict=True))
            mohm += transfer * math.asinh(1 / TRANSFER_C_RATE) / capacity_ah
            each_mohm.append(mohm / cold_factor(model.activation_k, table.temperature_c))
        return interpolate(25, [table.temperature_c for table in model.at], each_mohm) / 1000

    @property
    def generic(self) -> str:
        """The shipped cell of its chemistry."""
        return generic_for(self.ocv.soc_percent, self.ocv.voltage_v)

    def rested_v(self, percent: float) -> float:
        return interpolate(percent, self.ocv.soc_percent, self.ocv.voltage_v)
