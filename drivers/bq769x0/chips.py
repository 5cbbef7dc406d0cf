"""The three chips, and which of their inputs a pack uses."""

from dataclasses import dataclass

INPUTS_PER_GROUP = 5
# A group always uses its top input, and leaves out input 4 first, then input 3.
_USED_IN_GROUP = {3: (0, 1, 4), 4: (0, 1, 2, 4), 5: (0, 1, 2, 3, 4)}


@dataclass(frozen=True)
class Chip:
    name: str
    # Each group has five inputs, one thermistor and one balancing register.
    groups: int

    @property
    def cell_counts(self) -> range:
        return range(3 * self.groups, INPUTS_PER_GROUP * self.groups + 1)

    def inputs(self, series: int) -> tuple[int, ...]:
        """The input of each cell, both counted from 0. Lower groups fill first."""
        if series not in self.cell_counts:
            raise ValueError(f"a {self.name} cannot measure {series} cells")
        each, extra = divmod(series, self.groups)
        return tuple(
            INPUTS_PER_GROUP * group + place
            for group in range(self.groups)
            for place in _USED_IN_GROUP[each + (group < extra)]
        )


CHIPS = {chip.name: chip for chip in (Chip("bq76920", 1), Chip("bq76930", 2), Chip("bq76940", 3))}


def chip_for(series: int) -> Chip | None:
    """The largest chip that takes this many cells, since it has the most thermistors."""
    return next((chip for chip in reversed(CHIPS.values()) if series in chip.cell_counts), None)
