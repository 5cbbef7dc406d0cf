"""What is on the bus, as comments above a starting pack file."""

from contextlib import closing

from bms.settings.writing import Noted, Unset, as_toml
from drivers.families import FAMILIES
from drivers.family import Found
from drivers.linux_i2c import LinuxI2C
from hal.errors import HardwareError
from hal.i2c import I2CBus

_HIGHEST_LFP_V = 3.7


class _Unclaimed:
    """A bus without the chips that are known already."""

    def __init__(self, bus: I2CBus, found: list[Found]) -> None:
        self._bus, self._found = bus, found

    def transfer(self, address: int, write: bytes, read_count: int = 0) -> bytes:
        if any(chip.address == address for chip in self._found):
            raise OSError
        return self._bus.transfer(address, write, read_count)


def survey(bus: I2CBus) -> list[Found]:
    """A newer family can tell itself from an older one, so it looks first."""
    found: list[Found] = []
    for family in reversed(FAMILIES):
        found += family.survey(_Unclaimed(bus, found))
    return found


def probe_bus(bus_number: int) -> str:
    with closing(LinuxI2C(bus_number)) as bus:
        found = survey(bus)
    if not found:
        addresses = sorted({address for family in FAMILIES for address in family.addresses})
        raise HardwareError(
            f"Nothing answers at {' or '.join(f'{a:#04x}' for a in addresses)} on "
            f"/dev/i2c-{bus_number}. The chip starts in ship mode: press its boot button. "
            "Otherwise check the cells, SDA, SCL and ground."
        )
    lines = [f"Something answers at {other.address:#04x} too." for other in found[1:]]
    return _pack_file(found[0], bus_number, [*lines, *_findings(found[0])])


def _findings(found: Found) -> list[str]:
    chip, cell_v = found.chip, found.cell_v
    lines = [
        f"Found a {chip.name if chip else 'chip'} at {found.address:#04x}, "
        f"{'with' if found.crc else 'without'} CRC."
    ]
    lines += [
        f"Input {n + 1:>2}: {f'{cell_v[n]:.3f} V' if n in cell_v else 'no cell'}"
        for n in range(chip.input_count if chip else 0)
    ]
    lines += found.findings
    if chip and not found.whole:
        lines.append("The live inputs fit no cell count. Look for a broken wire or a dead cell.")
    return lines


def _pack_file(found: Found, bus_number: int, findings: list[str]) -> str:
    """What cannot be measured is left for the user, so that no guess is run by mistake."""
    chip, live = found.chip, tuple(found.cell_v)
    is_nmc = max(found.cell_v.values(), default=0) > _HIGHEST_LFP_V
    guess = "generic-nmc" if is_nmc else "generic-nmc or generic-lfp"
    counted = "count them: a dead cell looks like an unused input"
    layout = {
        "cell": Unset("", f"{guess}, or your own cell file"),
        "series": Noted(len(live), counted) if found.whole else Unset(None, counted),
        "capacity_ah": Unset(),
    }
    afe = {
        "chip": chip.name if chip else Unset("", "read it off the chip"),
        "i2c_bus": bus_number,
        "address": found.address,
        "crc": found.crc,
        "shunt_mohm": Unset(None, "read it off the board"),
        "thermistors": Noted(found.thermistors or [1], "each TS pin that has one"),
    }
    if chip and found.whole and chip.inputs(len(live)) != live:
        numbers = [index + 1 for index in live]
        afe["inputs"] = Unset(numbers, "not TI's wiring: make sure that no cell is dead")
    last = "Fill in the lines that are commented out, then run `bms check` on this file."
    return as_toml({"pack": layout, "afe": afe}, [*findings, "", last]).rstrip()
