"""Whether the load's capacitor can be connected without a trip."""

import math
from collections.abc import Iterator

from bms.fault_names import Name
from bms.settings.chip import trip_ranges
from bms.settings.gpio import Precharge
from bms.settings.outcomes import Hazard, Kind, strands
from bms.settings.pack import Pack
from drivers.families import FAMILY_OF
from hal.front_end import Trip

# An inverter's capacitor, a resistor for it, and the switches, shunt and cables.
_USUAL_F, _USUAL_OHM, _WIRING_OHM = 0.01, 25.0, 0.02
# What a try takes beyond the charging: to start and to see the end, and each burst's own start.
_OVERHEAD_S, _BURSTS = 0.5, 1.25


def conflicts(pack: Pack) -> Iterator[str]:
    table, relay = pack.precharge, pack.gpio.precharge is not None
    if relay and not table:
        yield "[gpio] precharge needs a [precharge] table with its resistor_ohm. Add it."
    if table and not relay and not _chip_sees_load(pack):
        yield (
            "[precharge] needs a relay on [gpio] precharge, since only a single BQ76952 switches "
            "the resistor itself. Add the line, or remove the table."
        )
    if table and relay and table.resistor_ohm > (most_ohm := _most_ohm(pack, table)):
        percent = math.ceil(table.gap_percent * table.resistor_ohm / _by_current_ohm(pack, table))
        wider = f" raise gap_percent to {percent}," * (percent <= 20)
        yield (
            f"[precharge] resistor_ohm = {table.resistor_ohm:g} leaves too little current to tell "
            f"when the load is charged, as the sensor may be {pack.soc.current_offset_a:.2g} A "
            f"out. Lower it to {_down(most_ohm):g},{wider} or fit [gpio] load_live."
        )


def warnings(pack: Pack) -> Iterator[Hazard]:
    for text in _warnings(pack):
        hazard = strands(
            text, Name.SHORT_CIRCUIT, Name.DISCHARGE_OVERCURRENT, Name.PRECHARGE_FAILED
        )
        hazard.kinds = (*hazard.kinds, Kind.INRUSH)
        yield hazard


def likely_load_f(pack: Pack) -> float:
    """The stated capacitor, or an inverter's usual one, or one that the resistor suits."""
    if pack.load_capacitance_f is not None:
        return pack.load_capacitance_f
    if pack.links.inverters or not pack.precharge:
        return _USUAL_F * bool(pack.links.inverters)
    return min(0.0047, pack.precharge.timeout_s / 8 / pack.precharge.resistor_ohm)


def _warnings(pack: Pack) -> Iterator[str]:
    stated_f, links = pack.load_capacitance_f, pack.links.inverters
    if pack.precharge:
        ohm, volts, trip_a = pack.precharge.resistor_ohm, _full_v(pack), _trip(pack)[0]
        if volts / ohm > trip_a:
            yield (
                f"[precharge] resistor_ohm = {ohm:g} lets {volts / ohm:.3g} A into an empty load, "
                f"against a short-circuit trip from {trip_a:.3g} A. Raise it to "
                f"{math.ceil(volts / trip_a)} or more."
            )
        yield from _with_precharge(pack, pack.precharge, stated_f) if stated_f else ()
    elif links and stated_f is None:
        load = f"the inverter on [links.{links[0]}], at a usual {1000 * _USUAL_F:g} mF"
        state = " State [pack] load_capacitance_f for your own numbers."
        yield _without_precharge(pack, load, _USUAL_F) + state
    elif stated_f and (pack.gpio.contactor is not None or _can_trip(pack, stated_f)):
        yield _without_precharge(pack, f"a load of {1000 * stated_f:g} mF", stated_f)


def judged_by_voltage(pack: Pack) -> bool:
    """Whether a relay's precharge needs the chip's view of the load, and has it."""
    table, gpio = pack.precharge, pack.gpio
    if not table or gpio.precharge is None or gpio.contactor is not None:
        return False
    return _chip_sees_load(pack) and table.resistor_ohm > _by_current_ohm(pack, table)


def _without_precharge(pack: Pack, load: str, farads: float) -> str:
    table, volts = Precharge(resistor_ohm=_USUAL_OHM), _full_v(pack)
    ohm = min(_USUAL_OHM, _in_time_ohm(table, farads))
    means = "[precharge] for the chip's PDSG pin"
    if not _chip_sees_load(pack):
        means, ohm = "[gpio] precharge and [precharge]", min(ohm, _most_ohm(pack, table))
    table = table.model_copy(update={"resistor_ohm": _down(ohm)})
    return (
        f"There is no precharge for {load}. Its inrush peaks near {_inrush_a(pack, volts):.0f} A, "
        f"against a short-circuit trip from {_trip(pack)[0]:.0f} A, and repeated trips lock the "
        f"pack. Fit a resistor, and add {means}: {table.resistor_ohm:g} Ω charges it in "
        f"{_charging_s(table, farads):.2g} s, and takes {farads * volts**2 / 2:.1f} J."
    )


def _with_precharge(pack: Pack, table: Precharge, farads: float) -> Iterator[str]:
    volts, trip_a = _full_v(pack), _trip(pack)[0]
    if table.resistor_ohm > (most_ohm := _in_time_ohm(table, farads)):
        needed_s = math.ceil(_BURSTS * _charging_s(table, farads) + _OVERHEAD_S)
        longer = (
            f", or raise timeout_s to {needed_s} if the resistor stands "
            f"{farads * volts**2 / 2:.0f} J"
        )
        yield (
            f"[precharge] resistor_ohm = {table.resistor_ohm:g} takes "
            f"{_charging_s(table, farads):.1f} s to charge [pack] load_capacitance_f = {farads:g}, "
            f"too long for timeout_s = {table.timeout_s:g}, so discharge would lock. Lower it to "
            f"{_down(most_ohm):g}{longer * (needed_s <= 60)}."
        )
    left_a = _inrush_a(pack, table.gap_percent / 100 * volts)
    if left_a > trip_a and _can_trip(pack, farads * table.gap_percent / 100):
        yield (
            f"[precharge] gap_percent = {table.gap_percent:g} may leave an inrush of {left_a:.0f} "
            f"A, against a short-circuit trip from {trip_a:.0f} A. Lower it to "
            f"{max(_down(table.gap_percent * trip_a / left_a), 1):g}."
        )


def _chip_sees_load(pack: Pack) -> bool:
    """No chip of a stack stands the whole pack's voltage."""
    return bool(pack.afe and not pack.afe.module and FAMILY_OF[pack.afe.chip].predischarges)


def _by_current_ohm(pack: Pack, table: Precharge) -> float:
    """The largest resistor at which the current sensor's offset is half of the gap."""
    gap_v = table.gap_percent / 100 * pack.series * pack.limits.cell_min_v
    return gap_v / 2 / max(pack.soc.current_offset_a, 1e-9) + 1e-9


def _most_ohm(pack: Pack, table: Precharge) -> float:
    seen = pack.gpio.load_live is not None or judged_by_voltage(pack)
    return math.inf if seen else _by_current_ohm(pack, table)


def _charging_s(table: Precharge, farads: float) -> float:
    return table.resistor_ohm * farads * math.log(100 / table.gap_percent)


def _in_time_ohm(table: Precharge, farads: float) -> float:
    most_s = (table.timeout_s - _OVERHEAD_S) / _BURSTS
    return table.resistor_ohm * most_s / _charging_s(table, farads)


def _can_trip(pack: Pack, farads: float) -> bool:
    """Whatever the resistance, the current is above a trip for C·V / (e·I) at the longest."""
    trip_a, delay_s = _trip(pack)
    return farads * _full_v(pack) / (math.e * trip_a) >= delay_s


def _trip(pack: Pack) -> tuple[float, float]:
    """The least current and time of a short-circuit trip."""
    if pack.afe is None:
        return pack.limits.short_circuit_a, pack.limits.short_circuit_delay_s
    span = trip_ranges(pack, pack.afe)[Trip.SHORT_CIRCUIT]
    return span.lowest, span.shortest_s


def _inrush_a(pack: Pack, gap_v: float) -> float:
    return gap_v / (pack.least_ohm + _WIRING_OHM)


def _full_v(pack: Pack) -> float:
    return pack.series * pack.charge.cell_v


def _down(value: float) -> float:
    """To two digits, so that the advice passes."""
    step = 10.0 ** (math.floor(math.log10(value)) - 1)
    return round(math.floor(value / step) * step, 9)
