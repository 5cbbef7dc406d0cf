"""An owner's own rules, as [[rule]]. They join the fault table, and replace nothing in it."""

import re
from collections.abc import Iterator, Sequence
from typing import Literal, NamedTuple, Self

from pydantic import model_validator

from bms.fault_names import YIELDING, Name
from bms.settings.gpio import Gpio
from bms.settings.table import Table, described, require, setting
from bms.settings.validation import suggest
from hal.lines import SPARES


class Watchable(NamedTuple):
    meaning: str
    # A level outside these is a slip of the unit.
    lowest: float
    highest: float


# Pack files use these names, so none may change.
READINGS = {
    "highest_cell_v": Watchable("The highest cell voltage", 0, 5.5),
    "lowest_cell_v": Watchable("The lowest cell voltage", 0, 5.5),
    "cell_spread_v": Watchable("The highest cell minus the lowest", 0, 4),
    "pack_v": Watchable("The sum of the cell voltages", 0, 2000),
    "charge_current_a": Watchable("The current, with charging positive", -50_000, 50_000),
    "discharge_current_a": Watchable("The current, with discharging positive", -50_000, 50_000),
    "highest_temperature_c": Watchable("The warmest thermistor", -55, 150),
    "lowest_temperature_c": Watchable("The coldest thermistor", -55, 150),
    "temperature_rise_c_per_s": Watchable("The fastest rise of any thermistor", -10, 10),
    "soc_percent": Watchable("The state of charge", 0, 100),
}
# The other reasons for an open switch or a lower limit, and the event log's count of starts.
_TAKEN = re.compile(
    r"boot|self_test|shutdown|precharge|(load|reading|switch)_check|no_measurement|front_end"
    r"|held_by_.*|start"
)


class OwnRule(Table):
    name: str = described("The fault's name: lower-case letters, digits and _.")
    watch: str = described("One of the readings below.")
    above: float | None = described("The rule trips with the reading above this.", None)
    below: float | None = described(
        "Instead of `above`: it trips with the reading below this.", None
    )
    delay_s: float = setting(0, 86_400, "The debounce time for the trip.", 2.0)
    release: float | None = described(
        "The release level, for hysteresis. Default: the trip level.", None
    )
    release_delay_s: float | None = setting(
        0, 86_400, "The debounce time for the release. Default: that of [limits].", None
    )
    blocks: list[Literal["charge", "discharge"]] = described(
        '`"charge"`, `"discharge"`, both, or none for a warning.', []
    )
    output: str | None = described(
        "A spare line of [gpio], which is active while the rule is active.", None
    )

    @property
    def level(self) -> float:
        level = self.below if self.above is None else self.above
        assert level is not None
        return level

    @property
    def release_level(self) -> float:
        return self.level if self.release is None else self.release

    @property
    def blocks_in_the_cold(self) -> bool:
        return bool(self.blocks) and self.watch.endswith("temperature_c") and self.above is None

    @model_validator(mode="after")
    def _check(self) -> Self:
        require(
            re.fullmatch(r"[a-z][a-z0-9_]{0,47}", self.name) is not None,
            "name must be 1 to 48 small letters, digits and _, and begin with a letter.",
        )
        require(
            self.name not in set(Name) - YIELDING and not _TAKEN.fullmatch(self.name),
            f"name = {self.name} is one of the BMS's own. A rule replaces nothing: choose another.",
        )
        require(
            self.watch in READINGS,
            f"watch = {self.watch[:60]!r} is no reading. {suggest(self.watch, READINGS)}",
        )
        require([self.above, self.below].count(None) == 1, "needs either above or below.")
        _, lowest, highest = READINGS[self.watch]
        for key in ("above", "below", "release"):
            value = getattr(self, key)
            require(
                value is None or lowest <= value <= highest,
                f"{key} = {value} is outside the {lowest:g} to {highest:g} of {self.watch}. "
                "Check its unit.",
            )
        if self.release is not None:
            rising = self.above is not None
            require(
                self.release <= self.level if rising else self.release >= self.level,
                f"release = {self.release:g} lies past the trip at {self.level:g}. "
                f"{'Lower' if rising else 'Raise'} it.",
            )
        return self


def conflicts(rules: Sequence[OwnRule], gpio: Gpio) -> Iterator[str]:
    seen = set()
    for number, rule in enumerate(rules, 1):
        if rule.name in seen:
            yield f"[rule {number}] name = {rule.name} is used twice. Rename one."
        seen.add(rule.name)
        if rule.output is not None and rule.output not in SPARES:
            yield f"[rule {number}] output must be one of {', '.join(sorted(SPARES))}."
        elif rule.output is not None and rule.output not in gpio.pins:
            yield f"[rule {number}] output = {rule.output} has no pin. Give it one in [gpio]."
