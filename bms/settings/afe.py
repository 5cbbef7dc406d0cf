"""The [afe] table: the monitor chip, and any further ones above it."""

import math
from itertools import pairwise
from typing import Self

from pydantic import Field, model_validator

from bms.settings.curves import interpolate
from bms.settings.table import Table, described, require, setting


class Module(Table):
    chip: str = described("The AFE: `bq76920`, `bq76930`, `bq76940` or `bq76952`.", "bq76940")
    cells: int | None = setting(
        1, 400, "In a stack, the number of cells on this chip. Default: the remaining cells.", None
    )
    i2c_bus: int = setting(0, 255, "The I²C bus: the N of /dev/i2c-N.", 1)
    address: int = described("The I²C address: 0x08 or 0x18, depending on the part number.", 0x08)
    crc: bool = described("Whether the chip uses CRC, which depends on the part number.", True)
    mux_channel: int | None = setting(
        0, 7, "The chip's channel on a TCA9548A multiplexer, if there is one.", None
    )
    mux_address: int = setting(0x70, 0x77, "The multiplexer's I²C address.", 0x70)
    thermistors: list[int] = described("The TS pins that have a 10 kΩ thermistor.", [1])
    inputs: list[int] | None = described(
        "The chip input of each cell, lowest cell first. Default: TI's wiring.", None
    )

    @model_validator(mode="after")
    def _check_pins(self) -> Self:
        require(
            len(set(self.thermistors)) == len(self.thermistors),
            "thermistors names a pin twice. List each once.",
        )
        return self


class Afe(Module):
    """In a stack it is the lowest, which has the shunt and drives the switches."""

    shunt_mohm: float = setting(0.02, 100, "The resistance of the current shunt.")
    shunt_reversed: bool = described("Whether the chip reads a charge as negative.", False)
    thermistor_beta_k: float | None = setting(
        2000, 5000, "The thermistors' B value. Default: the 103AT's table is used.", None
    )
    thermistor_table: list[list[float]] | None = described(
        "Instead of a B value: a table, as `[[°C, Ω], …]` from cold to hot.", None
    )
    switch_thermistor: str | None = described(
        'On a BQ76952, the pin of a thermistor on the FETs, such as `"dchg"`.', None
    )
    module: list[Module] = Field([], max_length=31)

    @property
    def shunt_ohm(self) -> float:
        return self.shunt_mohm / 1000

    @property
    def modules(self) -> list[Module]:
        """From the lowest, which is this one."""
        return [self, *self.module]

    @property
    def sensors(self) -> int:
        return sum(len(module.thermistors) for module in self.modules)

    def cell_counts(self, series: int) -> list[int]:
        rest = series - sum(module.cells or 0 for module in self.modules)
        return [module.cells or rest for module in self.modules]

    @model_validator(mode="after")
    def _check(self) -> Self:
        require(
            bool(self.thermistors),
            "thermistors is empty, which leaves no temperature protection. Fit and list one.",
        )
        require(
            sum(module.cells is None for module in self.modules) <= 1,
            "a stack needs `cells` in all its modules but one.",
        )
        if (table := self.thermistor_table) is not None:
            require(
                self.thermistor_beta_k is None,
                "thermistor_beta_k and thermistor_table say the same thing. Remove one.",
            )
            require(
                len(table) > 1
                and all(
                    len(row) == 2 and -80 <= row[0] <= 250 and 1 <= row[1] < 1e8 for row in table
                )
                and all(a[0] < b[0] and a[1] > b[1] for a, b in pairwise(table)),
                "thermistor_table needs two or more rows of [°C, Ω], with °C rising and Ω falling.",
            )
            ln_ohm = interpolate(25, [r[0] for r in table], [math.log(r[1]) for r in table])
            require(
                ln_ohm >= math.log(1000),
                "thermistor_table has under 1000 Ω at 25 °C. Give it in Ω, not kΩ.",
            )
        return self
