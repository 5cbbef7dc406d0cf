"""The charge current that a cell takes at each temperature without plating lithium."""

from itertools import pairwise
from typing import Annotated, NamedTuple, Self

from pydantic import Field, model_validator

from bms.settings.curves import interpolate
from bms.settings.table import Table, described, require

# Above this, an owner's own charge current stands, whatever the cell's table says.
WARM_C = 20.0


class ChargeLimit(Table):
    temperature_c: list[Annotated[float, Field(ge=-60, le=100)]] = described(
        "The temperatures of the derating table, rising."
    )
    c_rate: list[Annotated[float, Field(ge=0, le=100)]] = described(
        "The CCL at each temperature. It is linear between them, and zero outside them."
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        points = len(self.temperature_c)
        rises = all(low < high for low, high in pairwise(self.temperature_c))
        require(points >= 2 and rises, "temperature_c needs two or more values that rise.")
        require(len(self.c_rate) == points, f"c_rate needs {points} values, as temperature_c.")
        require(any(self.c_rate), "c_rate allows no charge at any temperature. Raise it.")
        return self

    def at(self, celsius: float) -> float:
        inside = self.temperature_c[0] <= celsius <= self.temperature_c[-1]
        return interpolate(celsius, self.temperature_c, self.c_rate) if inside else 0.0


class Derating(NamedTuple):
    """A pack's charge current limit (CCL) by temperature."""

    table: ChargeLimit
    capacity_ah: float
    # What stands above WARM_C in place of the table, if anything.
    warm_a: float | None

    def at(self, celsius: float) -> float:
        if self.warm_a is not None and celsius > WARM_C:
            return self.warm_a
        return self.capacity_ah * self.table.at(celsius)

    def between(self, coldest_c: float, hottest_c: float) -> float:
        return min(self.at(coldest_c), self.at(hottest_c))

    def tolerated_a(self, celsius: float) -> float:
        """A charger that gives more is far above the limit.

        Warm cells have more margin, and chargers of 1C are common on them.
        """
        return self.at(celsius) * (4 if celsius > WARM_C else 2)
