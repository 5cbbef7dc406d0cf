"""Whether a pack fits its chip."""

from collections.abc import Iterator

from bms.errors import InputError
from bms.settings.afe import Afe
from bms.settings.calibration import Corrections
from bms.settings.modules import boards, check_wiring, curve
from bms.settings.outcomes import Hazard
from bms.settings.pack import Pack
from drivers.families import FAMILIES, FAMILY_OF, chip_for
from drivers.family import Encoded
from hal.errors import UnsupportedSettingError
from hal.front_end import Protections, Trip, TripRange

_UNITS = {"v": "V", "a": "A", "s": "s", "c": "°C"}
_COUNTS = [n for family in FAMILIES for chip in family.chips for n in chip.cell_counts]
CELLS_ON_ONE_CHIP = f"{min(_COUNTS)} to {max(_COUNTS)}"


def encode_for_chip(pack: Pack, afe: Afe) -> Encoded:
    """For the lowest chip, if typical. Voltage steps differ by a few mV from chip to chip."""
    check_wiring(pack.source, pack.series, afe)
    cure = "leave the chip out: no [afe], and --afe direct"
    if pack.balancing.active:
        raise InputError(
            f'{pack.source}: [balancing] method = "neighbour" moves charge between cells, which a '
            f'{afe.chip} cannot do. Set method = "passive", or {cure}.'
        )
    if pack.strings > 1:
        raise InputError(
            f"{pack.source}: a {afe.chip} measures one string, but [pack] strings = "
            f"{pack.strings}. Join the cells in parallel groups, or {cure}."
        )
    try:
        wanted = Corrections(pack).to_program(pack.protections)
        each = [FAMILY_OF[b.chip.name].encode(wanted, b) for b in boards(afe, pack.series)]
    except UnsupportedSettingError as error:
        raise InputError(explain_unsupported(pack, error)) from None
    for module, encoded in zip(afe.modules, each, strict=True):
        lowest_v = encoded.ranges[Trip.OVERVOLTAGE].lowest
        if lowest_v <= pack.absorption_v and not FAMILY_OF[module.chip].trips_on_readings:
            raise InputError(
                f"{pack.source}: a {module.chip}'s coarse steps make [limits] cell_max_v = "
                f"{pack.limits.cell_max_v:g} trip from {lowest_v:.3f} V, before a charge ends. "
                "Raise it to the next step, or lower [charge] cell_v."
            )
    encoded, range_mv = each[0], FAMILY_OF[afe.chip].counter_range_mv
    trips_a = min(encoded.programmed.discharge_max_a, encoded.programmed.short_circuit_a)
    if trips_a < pack.rated_current_a:
        raise InputError(
            f"{pack.source}: with [afe] shunt_mohm = {afe.shunt_mohm:g} the chip would trip at "
            f"{trips_a:.4g} A, below [pack] rated_current_a = "
            f"{pack.rated_current_a:g}. Lower the rated current, raise the limits, "
            "or use a smaller shunt."
        )
    if pack.limits.charge_max_a * afe.shunt_mohm > range_mv:
        raise InputError(
            f"{pack.source}: [limits] charge_max_a = {pack.limits.charge_max_a:g} is above the "
            f"{range_mv / afe.shunt_mohm:.4g} A that this chip can measure. "
            "Lower it, or use a smaller shunt."
        )
    return encoded


def chip_notes(pack: Pack) -> Iterator[str]:
    families = [(m, FAMILY_OF[m.chip]) for m in (pack.afe.modules if pack.afe else ())]
    if any(family.stretches_clock and not module.crc for module, family in families):
        yield (
            "With [afe] crc = false, nothing checks the readings on the wire, and this chip "
            "stretches the I2C clock, which a Pi before the 5 can turn into wrong bytes. Use a "
            "Pi 5 or the i2c-gpio overlay, as in docs/pi.md."
        )
    specified_v = max((family.overvoltage_specified_v for _, family in families), default=0.0)
    if pack.limits.cell_max_v < specified_v:
        yield (
            f"[limits] cell_max_v = {pack.limits.cell_max_v:g} is under the {specified_v:g} V from "
            "which TI gives a tolerance for the chip's own trip. Measure that trip on the bench."
        )


def chip_warnings(pack: Pack) -> Iterator[Hazard]:
    for board in boards(pack.afe, pack.series) if pack.afe else ():
        if board.has_thermistor(pin := FAMILY_OF[board.chip.name].wake_pin):
            boot = ", and [gpio] boot shorts it" * (pack.gpio.boot is not None)
            yield Hazard(
                f"[afe] has a thermistor on TS{pin}, the pin that wakes a {board.chip.name}{boot}. "
                "After `bms ship` or a deep discharge, only connecting a charger wakes the chip. "
                "Move the thermistor to another pin."
            )
            return


def in_force(pack: Pack, afe: Afe) -> Protections:
    """In true volts and amps, as are `trip_ranges`."""
    return Corrections(pack).in_force(encode_for_chip(pack, afe).programmed)


def trip_ranges(pack: Pack, afe: Afe) -> dict[Trip, TripRange]:
    ranges, corrections = encode_for_chip(pack, afe).ranges, Corrections(pack)
    return {trip: corrections.true_range(trip, span) for trip, span in ranges.items()}


def coldest_readable_c(afe: Afe) -> float:
    """Below this, a thermistor passes for a broken one."""
    return max(FAMILY_OF[module.chip].readable_c(curve(afe))[0] for module in afe.modules)


def shown_registers(pack: Pack, afe: Afe) -> dict[str, int]:
    registers = encode_for_chip(pack, afe).registers
    return {
        name: int(registers[at])
        for name, at in FAMILY_OF[afe.chip].shown.items()
        if at in registers
    }


def explain_unsupported(pack: Pack, error: UnsupportedSettingError) -> str:
    too_high = error.asked > error.highest
    unit = _UNITS[error.key[-1]]
    cure = "Lower it" if too_high else "Raise it"
    if unit == "A":
        cure += f", or use a {'smaller' if too_high else 'larger'} shunt"
    if error.key == "cell_max_v" and not too_high and pack.cell.full_v < error.lowest - 0.2:
        cure = "This chip cannot protect these cells"
    return (
        f"{pack.source}: [limits] {error.key} = {error.asked:g} is "
        f"{'above' if too_high else 'below'} the {error.highest if too_high else error.lowest:.3g} "
        f"{unit} that this chip can be set to. {cure}."
    )


def fitting_afe(pack: Pack, peak_a: float = 0.0) -> Afe:
    """A board for a pack that names none, with a shunt to suit its limits and `peak_a`."""
    chip = chip_for(pack.series)
    if chip is None:
        raise InputError(
            f"{pack.source}: one chip measures {CELLS_ON_ONE_CHIP} cells, not {pack.series}. "
            "Use --afe direct."
        )
    limits, family = pack.limits, FAMILY_OF[chip.name]
    largest_a = max(limits.short_circuit_a, limits.charge_max_a, peak_a)
    shunt_mohm = min(
        family.overcurrent_mv[1] / limits.discharge_max_a, family.counter_range_mv / largest_a
    )
    # One wild peak must not push the limits below the chip's lowest steps.
    lowest = max(
        family.overcurrent_mv[0] / limits.discharge_max_a,
        family.short_circuit_mv[0] / limits.short_circuit_a,
    )
    afe = Afe.model_validate(
        {
            "chip": chip.name,
            "shunt_mohm": min(max(shunt_mohm * (1 - 1e-12), lowest, 0.02), 100),
            "thermistors": list(chip.thermistor_pins),
        }
    )
    encode_for_chip(pack, afe)
    return afe
