"""Settings that load, but cannot keep the cells safe or the pack in service."""

from collections.abc import Iterator

import numpy as np

from bms.settings import window as margins
from bms.settings.charge_limit import WARM_C
from bms.settings.chip import coldest_readable_c, in_force
from bms.settings.pack import Pack
from drivers.families import FAMILY_OF

# What the margins leave for a looser limit, once the sensors have had their share.
_LOOSER = {
    "cell_max_v": 0.02,
    "cell_min_v": -0.1,
    "charge_min_c": -1,
    "charge_max_c": 1,
    "discharge_min_c": -1,
    "discharge_max_c": 1,
}
_LONGEST_S = {
    "cell_max_delay_s": 8,
    "cell_min_delay_s": 8,
    "charge_delay_s": 4,
    "discharge_delay_s": 4,
    "temperature_delay_s": 30,
}
_THERMISTOR_C, _READING_V, _CURRENT_ERROR = 2.0, 0.04, 1.05
_OWN_RISE_C_PER_S = 0.3
_TWO_STEPS_V = 0.102


def warnings(pack: Pack) -> Iterator[str]:
    yield from harmful(pack)
    yield from stranding(pack)


def harmful(pack: Pack) -> Iterator[str]:
    limits, window = pack.limits, margins.Window.of(pack.cell, pack)
    for key, allowed in _LOOSER.items():
        value, own = getattr(limits, key), getattr(pack.cell.limits, key)
        if (value - own) / allowed > 1 + 1e-6:
            yield f"[limits] {key} = {value:g} lets the cells come to harm. Set it to {own:g}."
    for key, most_s in _LONGEST_S.items():
        if (value := getattr(limits, key)) > most_s:
            yield f"[limits] {key} = {value:g} is long enough to do harm. Lower it to {most_s:g}."
    guarded = {rule.watch for rule in pack.rules if rule.blocks and rule.above is not None}
    for way, safe_a in (("charge", window.charge_a), ("discharge", window.discharge_a)):
        trip_a = getattr(limits, f"{way}_max_a")
        if trip_a > safe_a * _CURRENT_ERROR and f"{way}_current_a" not in guarded:
            yield (
                f"[limits] {way}_max_a = {trip_a:g} lets more than the {safe_a:.4g} A that these "
                f"cells stand flow for good. Lower it, or add a [[rule]] on {way}_current_a."
            )
    if pack.afe and pack.afe.shunt_reversed:
        yield (
            "[afe] shunt_reversed leaves the chip's own trips blind to a short circuit, and makes "
            "them act on a charge. Swap the shunt's sense wires if you can, and fit a fast fuse."
        )
    if (
        pack.afe
        and pack.afe.module
        and pack.gpio.heartbeat is None
        and not FAMILY_OF[pack.afe.chip].has_watchdog
    ):
        yield (
            "If the host dies, nothing guards the cells of this stack's upper modules. Fit a "
            "watchdog with a relay of its own, on [gpio] heartbeat."
        )
    yield from _to_the_fets(pack)
    yield from _by_plating(pack)
    if not pack.checks.frozen_readings:
        yield (
            "[checks] frozen_readings = false lets a charger overcharge the cells once the "
            "readings have frozen. Turn it on."
        )
    if not pack.checks.switch_leak and pack.gpio.contactor is not None:
        yield (
            "[checks] switch_leak = false leaves the contactor closed behind a shorted switch. "
            "Turn it on, and declare [pack] host_draw_w if that was the trouble."
        )


def _to_the_fets(pack: Pack) -> Iterator[str]:
    most_a, bypass_a = margins.DIODE_SHARE * pack.rated_current_a, pack.switches.diode_bypass_a
    burns = f"a current above {most_a:.3g} A overheats the body diode of an open FET"
    if bypass_a is None:
        yield f"With [switches] diode_bypass = false, {burns}. Turn it on."
    elif not pack.spares_diodes:
        yield (
            f"While a trip stands in an upper BQ76952, the diode bypass cannot act, and {burns}. "
            "Make the lowest chip a BQ76952 too."
        )
    elif bypass_a > most_a:
        yield f"With [switches] diode_bypass_a = {bypass_a:g}, {burns}. Lower it."


def _by_plating(pack: Pack) -> Iterator[str]:
    table, own_a = pack.cell.charge_limit, pack.derating.warm_a
    if table and own_a and own_a > (safe_a := pack.capacity_ah * table.at(25)) * (1 + 1e-9):
        yield (
            f"[charge] current_a = {own_a:g} stands above {WARM_C:g} °C, but the [charge_limit] of "
            f"{pack.cell_name} is {safe_a:.4g} A at 25 °C. More may plate lithium. Lower it, or "
            "give the cell file the table from its data sheet."
        )


def stranding(pack: Pack) -> Iterator[str]:
    yield from _by_temperature(pack)
    yield from _by_voltage(pack)
    limits = pack.limits
    chip = in_force(pack, pack.afe) if pack.afe else limits.protections
    if min(limits.charge_max_a, chip.lowest_charge_trip_a) < _CURRENT_ERROR * pack.charge.current_a:
        yield (
            f"[limits] charge_max_a = {limits.charge_max_a:g} trips on a charger of [charge] "
            f"current_a = {pack.charge.current_a:g}, and then locks. Raise it, or lower that."
        )
    trip_a = min(limits.discharge_max_a / _CURRENT_ERROR, chip.lowest_trip_a)
    host_a = pack.host_through_shunt * pack.host_draw_w / (pack.series * limits.cell_min_v)
    if trip_a < pack.rated_current_a + host_a:
        yield (
            f"Within the parts' tolerances, discharge may trip at {trip_a:.4g} A, under [pack] "
            f"rated_current_a = {pack.rated_current_a:g}. Lower that, or raise [limits] "
            "discharge_max_a."
        )
    for rule in pack.rules:
        by_charge = rule.watch.endswith(("cell_v", "pack_v", "soc_percent"))
        cure = "charge" if rule.above is None else "discharge"
        if by_charge and cure in rule.blocks:
            yield f"[[rule]] {rule.name} blocks the {cure} that would end it. Do not block that."


def _by_temperature(pack: Pack) -> Iterator[str]:
    limits, (low_c, high_c) = pack.limits, margins.MILD_C
    back_c = limits.temperature_hysteresis_c
    if limits.temperature_rise_c_per_s < _OWN_RISE_C_PER_S:
        yield (
            f"[limits] temperature_rise_c_per_s = {limits.temperature_rise_c_per_s:g} is a rise "
            f"that a load can make in cold cells, and it locks. Raise it to {_OWN_RISE_C_PER_S:g}."
        )
    coldest_c = coldest_readable_c(pack.afe) if pack.afe else -np.inf
    if (lowest_c := min(limits.charge_min_c, limits.discharge_min_c)) < coldest_c:
        yield (
            f"[limits] allow {lowest_c:g} °C, but below {coldest_c:.0f} °C the chip cannot tell a "
            "thermistor from a broken one, and everything stops. Raise them."
        )
    for way in ("charge", "discharge"):
        for key, sign, edge_c in ((f"{way}_min_c", 1, low_c), (f"{way}_max_c", -1, high_c)):
            value = getattr(limits, key)
            if sign * (value - edge_c) + back_c + _THERMISTOR_C > 0:
                yield (
                    f"[limits] {key} = {value:g} with temperature_hysteresis_c = {back_c:g} keeps "
                    f"{way} off in a mild room, until {value + sign * back_c:g} °C. Widen the "
                    "first or lower the second."
                )


def _by_voltage(pack: Pack) -> Iterator[str]:
    limits, cell = pack.limits, pack.cell
    low_v, most_v = np.interp([40, 70], cell.ocv.soc_percent, cell.ocv.voltage_v).tolist()
    # A chip with comparators of its own releases only two of its steps back.
    chip = in_force(pack, pack.afe) if pack.afe and not pack.trips_on_readings else None
    top_v = min(limits.cell_max_release_v, chip.cell_max_v - _TWO_STEPS_V if chip else np.inf)
    bottom_v = max(limits.cell_min_release_v, chip.cell_min_v + _TWO_STEPS_V if chip else 0)
    top_gap_v = limits.cell_max_v - limits.cell_max_release_v
    low_gap_v = limits.cell_min_release_v - limits.cell_min_v
    if min(top_v, (limits.pack_max_v or np.inf) / pack.series - top_gap_v) < (most_v + _READING_V):
        yield (
            "After an over-voltage, a half-full pack still takes no charge. Raise [limits] "
            f"cell_max_release_v = {limits.cell_max_release_v:g}, and any pack_max_v."
        )
    if max(bottom_v, (limits.pack_min_v or 0) / pack.series + low_gap_v) > (low_v - _READING_V):
        yield (
            "After an under-voltage, a half-full pack still gives nothing. Lower [limits] "
            f"cell_min_release_v = {limits.cell_min_release_v:g}, and any pack_min_v."
        )
    if limits.deep_discharge_v > cell.limits.deep_discharge_v:
        yield (
            f"[limits] deep_discharge_v = {limits.deep_discharge_v:g} locks out cells that a "
            f"charger could bring back. Lower it to {cell.limits.deep_discharge_v:g}."
        )
