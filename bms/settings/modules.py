"""From [afe] to its chips, and whether they can be wired so."""

from collections.abc import Callable, Iterator, Sequence
from itertools import combinations
from typing import NamedTuple

from bms.errors import InputError
from bms.settings.afe import Afe, Module
from bms.settings.validation import suggest
from drivers.families import CHIPS, FAMILY_OF, chip_for
from drivers.family import Board
from drivers.mux import reach
from drivers.thermistor import AT_103, Curve
from hal.clock import Clock
from hal.front_end import Ships
from hal.i2c import I2CBus
from hal.lines import InputLine, OutputLine


class Wires(NamedTuple):
    """What reaches the chips: each bus by its number, and their two lines."""

    bus: Callable[[int], I2CBus]
    boot: OutputLine | None = None
    alert: InputLine | None = None


def boards(afe: Afe, series: int) -> list[Board]:
    """From the lowest. The others have no shunt, and take its value so that any limit suits."""
    return [
        Board(
            chip=CHIPS[module.chip],
            series=cells,
            address=module.address,
            crc=module.crc,
            shunt_ohm=afe.shunt_ohm,
            thermistors=tuple(module.thermistors),
            curve=curve(afe),
            wired_inputs=tuple(number - 1 for number in module.inputs or ()),
            shunt_reversed=afe.shunt_reversed,
            switch_thermistor=afe.switch_thermistor if module is afe else None,
        )
        for module, cells in zip(afe.modules, afe.cell_counts(series), strict=True)
    ]


def open_front_end(
    afe: Afe,
    series: int,
    bus: Callable[[int], I2CBus],
    clock: Clock,
    boot: OutputLine | None = None,
    alert: InputLine | None = None,
) -> Ships:
    """The boot line wakes every chip. The alert line is the lowest one's."""
    chips = [
        FAMILY_OF[module.chip].open(
            reach(bus(module.i2c_bus), module.mux_address, module.mux_channel),
            clock,
            board,
            boot,
            alert if module is afe else None,
        )
        for module, board in zip(afe.modules, boards(afe, series), strict=True)
    ]
    if not afe.module:
        return chips[0]
    from drivers.stack import Stack

    return Stack(chips, afe.cell_counts(series))


def curve(afe: Afe) -> Curve:
    if afe.thermistor_table:
        return Curve((celsius, ohm) for celsius, ohm in afe.thermistor_table)
    return Curve.of_beta(afe.thermistor_beta_k) if afe.thermistor_beta_k else AT_103


def check_wiring(source: str, series: int, afe: Afe | None, table: str = "afe") -> None:
    if afe is None:
        return
    counts = afe.cell_counts(series)
    for number, (module, cells) in enumerate(zip(afe.modules, counts, strict=True)):
        for problem in _problems(afe, module, cells):
            raise InputError(f"{source}: [{table}{f'.module {number}' * bool(number)}] {problem}")
    if sum(counts) != series:
        raise InputError(
            f"{source}: [{table}] has {sum(counts)} cells in all, but [pack] series = {series}."
        )
    for problem in _clashes(afe.modules):
        raise InputError(f"{source}: [{table}] {problem}")


def _problems(afe: Afe, module: Module, cells: int) -> Iterator[str]:
    if module.chip not in CHIPS:
        hint = suggest(module.chip, CHIPS)
        yield f"chip = {module.chip[:40]!r} must be one of {', '.join(CHIPS)}. {hint}"
    chip, family = CHIPS[module.chip], FAMILY_OF[module.chip]
    if cells not in chip.cell_counts:
        other = chip_for(cells)
        cure = (
            f'Set chip = "{other.name}"'
            if other
            else "Stack chips as [[afe.module]], or remove [afe] to simulate without a chip"
        )
        has = f"it is left with {cells}" if afe.module else f"[pack] series = {cells}"
        counts = f"{chip.cell_counts[0]} to {chip.cell_counts[-1]}"
        yield f'chip = "{chip.name}" measures {counts} cells, but {has}. {cure}.'
    if module.address not in family.addresses:
        allowed = " or ".join(f"{address:#04x}" for address in family.addresses)
        yield f"address = {module.address:#04x} must be {allowed}."
    if (inputs := module.inputs) is not None:
        usable = set(range(1, chip.input_count + 1))
        if len(inputs) != cells or inputs != sorted(usable.intersection(inputs)):
            top = chip.input_count
            yield f"inputs needs {cells} rising numbers from 1 to {top}: the input of each cell."
        for index in chip.needed_inputs:
            if index + 1 not in inputs:
                yield f"inputs leaves out {index + 1}, where a {chip.name} needs a cell."
    for pin in module.thermistors:
        if pin not in chip.thermistor_pins:
            top = chip.thermistor_pins[-1]
            yield f"thermistors names TS{pin}, which a {chip.name} does not have. Use 1 to {top}."
    if module is afe and afe.shunt_reversed and not family.takes_reversed_shunt:
        yield f"shunt_reversed would make a {chip.name} open the wrong switch. Swap the wires."
    yield from _thermistor_problems(afe, module)


def _thermistor_problems(afe: Afe, module: Module) -> Iterator[str]:
    family = FAMILY_OF[module.chip]
    if (afe.thermistor_table or afe.thermistor_beta_k) and not family.takes_curves:
        yield f"a {module.chip} converts a 103AT by itself, and takes no other curve. Fit those."
    if module is afe and afe.switch_thermistor is not None:
        free = [
            p for p in family.switch_thermistors if p not in (f"ts{n}" for n in afe.thermistors)
        ]
        if afe.switch_thermistor not in free:
            yield f"switch_thermistor must be {' or '.join(free) or f'left out on a {afe.chip}'}."


def _clashes(modules: Sequence[Module]) -> Iterator[str]:
    for (m, first), (n, second) in combinations(enumerate(modules, 1), 2):
        channels = [(each.mux_address, each.mux_channel) for each in (first, second)]
        apart = None not in (first.mux_channel, second.mux_channel) and channels[0] != channels[1]
        if (first.i2c_bus, first.address) == (second.i2c_bus, second.address) and not apart:
            yield (
                f"modules {m} and {n} both answer at {first.address:#04x} on one bus. Give one "
                "another address or i2c_bus, or each a mux_channel."
            )
