"""A cell file: one cell's own data."""

from itertools import pairwise
from typing import Annotated, Self

from pydantic import Field, model_validator

from bms.settings.limits import CellLimits
from bms.settings.table import Table, described, require, setting

_Percents = list[Annotated[float, Field(ge=0, le=100)]]


def _rises(values: list[float]) -> bool:
    return all(low < high for low, high in pairwise(values))


class Facts(Table):
    source: str = described("Where the numbers come from.")
    capacity_ah: float = setting(0.001, 1000, "Capacity in a slow discharge at 25 °C.")
    balance_start_v: float = setting(1, 4.5, "Above this, voltage tells cells apart well.")
    self_discharge_percent_per_month: float = setting(0, 50, "At 25 °C.", 2.0)


class Ocv(Table):
    soc_percent: _Percents = described("Rising, from 0 to 100.")
    voltage_v: list[Annotated[float, Field(ge=0.5, le=5)]] = described(
        "The rested voltage at each SOC, rising. The last is the full-charge voltage."
    )
    error_v: list[Annotated[float, Field(ge=0, le=1)]] = described(
        "How far a rested cell may lie from the curve, hysteresis included. "
        "One value, or one for each SOC.",
        [0.03],
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        points = len(self.soc_percent)
        require(
            points >= 2 and self.soc_percent[0] == 0 and self.soc_percent[-1] == 100,
            "soc_percent must run from 0 to 100.",
        )
        require(len(self.voltage_v) == points, f"voltage_v needs {points} values, as soc_percent.")
        require(len(self.error_v) in (1, points), f"error_v needs one value, or {points}.")
        require(_rises(self.soc_percent), "soc_percent must rise from each value to the next.")
        require(_rises(self.voltage_v), "voltage_v must rise from each value to the next.")
        return self


class Resistance(Table):
    soc_percent: _Percents = described("Rising.")
    r0_mohm: list[Annotated[float, Field(ge=0.01, le=10_000)]] = described(
        "The series resistance at each SOC, at 25 °C."
    )
    rc_mohm: list[Annotated[float, Field(ge=0, le=10_000)]] = described(
        "The resistance of each RC pair, at 25 °C."
    )
    rc_tau_s: list[Annotated[float, Field(ge=0.01, le=100_000)]] = described(
        "The time constant of each RC pair."
    )
    activation_k: float = setting(
        0, 10_000, "Resistances scale with exp(activation_k × (1/T − 1/298.15 K)).", 3500.0
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        require(
            bool(self.soc_percent) and _rises(self.soc_percent),
            "soc_percent needs at least one value, and must rise from each to the next.",
        )
        require(len(self.r0_mohm) == len(self.soc_percent), "r0_mohm needs a value for each SOC.")
        require(len(self.rc_mohm) == len(self.rc_tau_s), "rc_tau_s needs a value for each rc_mohm.")
        return self


class Cell(Table):
    cell: Facts
    ocv: Ocv
    resistance: Resistance
    limits: CellLimits

    @property
    def empty_v(self) -> float:
        return self.ocv.voltage_v[0]

    @property
    def full_v(self) -> float:
        return self.ocv.voltage_v[-1]
