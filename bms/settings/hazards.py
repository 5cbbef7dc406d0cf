"""Settings that load, but cannot keep the cells safe or the pack in service."""

import math
from collections.abc import Iterator

from bms.fault_names import Name
from bms.settings import window as margins
from bms.settings.charge_limit import WARM_C
from bms.settings.checks import OR_THE_CELL_FILE
from bms.settings.chip import coldest_readable_c, in_force
from bms.settings.outcomes import Hazard, Kind, harms, strands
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
_BY_TEMPERATURE = (Kind.CHARGED_COLD, Kind.CHARGED_HOT, Kind.DISCHARGED_COLD, Kind.DISCHARGED_HOT)
_HARMS = {
    **dict.fromkeys(("cell_max_v", "cell_max_delay_s"), (Kind.OVERCHARGED,)),
    **dict.fromkeys(("cell_min_v", "cell_min_delay_s"), (Kind.OVERDISCHARGED,)),
    "charge_min_c": (Kind.CHARGED_COLD,),
    "charge_max_c": (Kind.CHARGED_HOT,),
    "discharge_min_c": (Kind.DISCHARGED_COLD,),
    "discharge_max_c": (Kind.DISCHARGED_HOT,),
    "charge_delay_s": (Kind.CHARGED_TOO_FAST,),
    "discharge_delay_s": (Kind.DISCHARGED_TOO_FAST,),
    "temperature_delay_s": _BY_TEMPERATURE,
}
_UNSEEN = (Kind.OVERCHARGED, Kind.OVERDISCHARGED, Kind.PLATED, *_BY_TEMPERATURE)
_BEHIND_A_SHORTED_FET = (*_UNSEEN, Kind.CHARGED_TOO_FAST, Kind.DISCHARGED_TOO_FAST)
_THERMISTOR_C, _READING_V, _CURRENT_ERROR = 2.0, 0.04, 1.05
_OWN_RISE_C_PER_S = 0.3
_TWO_STEPS_V = 0.102
# The time that 24 wakes of a parked host take, and what a cell holds below its limit.
_WAKES_A_DAY_H, _PAST_EMPTY_PERCENT = 0.6, 0.5


def warnings(pack: Pack) -> Iterator[Hazard]:
    yield from harmful(pack)
    yield from stranding(pack)


def harmful(pack: Pack) -> Iterator[Hazard]:
    limits, window = pack.limits, margins.Window.of(pack.cell, pack)
    for key, allowed in _LOOSER.items():
        value, own = getattr(limits, key), getattr(pack.cell.limits, key)
        if (value - own) / allowed > 1 + 1e-6:
            yield harms(
                f"[limits] {key} = {value:g} lets the cells come to harm, if {pack.cell_name} "
                f"describes them. Set it to {own:g}. {OR_THE_CELL_FILE}",
                *_HARMS[key],
            )
    for key, most_s in _LONGEST_S.items():
        if (value := getattr(limits, key)) > most_s:
            yield harms(
                f"[limits] {key} = {value:g} is long enough to do harm. Lower it to {most_s:g}.",
                *_HARMS[key],
            )
    guarded = {rule.watch for rule in pack.rules if rule.blocks and rule.above is not None}
    for way, safe_a in (("charge", window.charge_a), ("discharge", window.discharge_a)):
        trip_a = getattr(limits, f"{way}_max_a")
        if trip_a > safe_a * _CURRENT_ERROR and f"{way}_current_a" not in guarded:
            yield harms(
                f"[limits] {way}_max_a = {trip_a:g} lets more than the {safe_a:.4g} A that these "
                f"cells stand flow continuously. Lower it, or add a [[rule]] on {way}_current_a.",
                *_HARMS[f"{way}_delay_s"],
            )
    if pack.afe and pack.afe.shunt_reversed:
        yield harms(
            "[afe] shunt_reversed leaves the chip's own trips blind to a short circuit, and makes "
            "them act on a charge. Swap the shunt's sense wires if you can, and fit a fast fuse.",
            Kind.DISCHARGED_TOO_FAST,
        )
    if (
        pack.afe
        and pack.afe.module
        and pack.gpio.heartbeat is None
        and not FAMILY_OF[pack.afe.chip].has_watchdog
    ):
        # No simulated run has a dead host.
        yield harms(
            "If the host dies, nothing guards the cells of this stack's upper modules. Fit a "
            "watchdog with a relay of its own, on [gpio] heartbeat."
        )
    most_a = pack.cell.rated_c_rates[1] * pack.capacity_ah
    if pack.rated_current_a > most_a * (1 + 1e-9):
        yield harms(
            f"[pack] rated_current_a = {pack.rated_current_a:g} is above the {most_a:.4g} A that "
            f"{pack.cell_name} may give continuously. Lower it. {OR_THE_CELL_FILE}"
        )
    yield from _to_the_fets(pack)
    yield from _by_plating(pack)
    yield from _by_waking(pack)
    if not pack.checks.frozen_readings:
        yield harms(
            "[checks] frozen_readings = false lets a charger or a load ruin the cells once the "
            "readings have frozen. Turn it on.",
            *_UNSEEN,
            Kind.REVIVED_TOO_FAST,
            after=["frozen_readings"],
        )
    if not pack.checks.switch_leak and pack.gpio.contactor is not None:
        yield harms(
            "[checks] switch_leak = false leaves the contactor closed behind a shorted switch. "
            "Turn it on, and declare [pack] host_draw_w if that was the trouble.",
            *_BEHIND_A_SHORTED_FET,
            after=["charge_switch_shorted", "discharge_switch_shorted"],
        )


def _to_the_fets(pack: Pack) -> Iterator[Hazard]:
    most_a, bypass_a = margins.DIODE_SHARE * pack.rated_current_a, pack.switches.diode_bypass_a
    burns = f"a current above {most_a:.3g} A overheats the body diode of an open FET"
    if bypass_a is None:
        yield harms(
            f"With [switches] diode_bypass = false, {burns}. Turn it on.", Kind.FET_OVERHEATED
        )
    elif not pack.spares_diodes:
        yield harms(
            f"While a trip stands in an upper BQ76952, the diode bypass cannot act, and {burns}. "
            "Make the lowest chip a BQ76952 too.",
            Kind.FET_OVERHEATED,
        )
    elif bypass_a > most_a:
        yield harms(
            f"With [switches] diode_bypass_a = {bypass_a:g}, {burns}. Lower it.",
            Kind.FET_OVERHEATED,
        )


def _by_waking(pack: Pack) -> Iterator[Hazard]:
    energy_wh = pack.series * pack.cell.nominal_v * pack.capacity_ah
    percent = 100 * pack.likely_host_w * _WAKES_A_DAY_H / energy_wh
    # With no heater, a thermostat keeps the host off.
    if None not in (pack.gpio.host_off, pack.gpio.heater) and percent > _PAST_EMPTY_PERCENT:
        hazard = harms(
            "A charger that the cold keeps out wakes the host every hour. That takes "
            f"{percent:.1f} % of this small pack a day, and ruins it once it is empty. Unplug the "
            "charger in a frost, or use a smaller host.",
            Kind.OVERDISCHARGED,
        )
        hazard.faults = (Name.CHARGE_UNDERTEMPERATURE,)
        yield hazard


def _by_plating(pack: Pack) -> Iterator[Hazard]:
    table, own_a = pack.cell.charge_limit, pack.derating.warm_a
    if table and own_a and own_a > (safe_a := pack.capacity_ah * table.at(25)) * (1 + 1e-9):
        yield harms(
            f"[charge] current_a = {own_a:g} stands above {WARM_C:g} °C, but the [charge_limit] of "
            f"{pack.cell_name} is {safe_a:.4g} A at 25 °C. More may plate lithium. Lower it, or "
            "give the cell file the table from its data sheet. A rehearsal takes yours as safe."
        )


def stranding(pack: Pack) -> Iterator[Hazard]:
    yield from _by_temperature(pack)
    yield from _by_voltage(pack)
    limits = pack.limits
    chip = in_force(pack, pack.afe) if pack.afe else limits.protections
    if min(limits.charge_max_a, chip.lowest_charge_trip_a) < _CURRENT_ERROR * pack.charge.current_a:
        yield strands(
            f"[limits] charge_max_a = {limits.charge_max_a:g} trips on a charger of [charge] "
            f"current_a = {pack.charge.current_a:g}, and then locks. Raise it, or lower that.",
            Name.CHARGE_OVERCURRENT,
        )
    trip_a = min(limits.discharge_max_a / _CURRENT_ERROR, chip.lowest_trip_a)
    host_a = pack.host_through_shunt * pack.host_draw_w / (pack.series * limits.cell_min_v)
    if trip_a < pack.rated_current_a + host_a:
        yield strands(
            f"Within the parts' tolerances, discharge may trip at {trip_a:.4g} A, under [pack] "
            f"rated_current_a = {pack.rated_current_a:g}. Lower that, or raise [limits] "
            "discharge_max_a.",
            Name.DISCHARGE_OVERCURRENT,
        )
    for rule in pack.rules:
        by_charge = rule.watch.endswith(("cell_v", "pack_v", "soc_percent"))
        cure = "charge" if rule.above is None else "discharge"
        if by_charge and cure in rule.blocks:
            yield strands(
                f"[[rule]] {rule.name} blocks the {cure} that would end it. Do not block that.",
                rule.name,
            )


def _by_temperature(pack: Pack) -> Iterator[Hazard]:
    limits, (low_c, high_c) = pack.limits, margins.MILD_C
    back_c = limits.temperature_hysteresis_c
    if limits.temperature_rise_c_per_s < _OWN_RISE_C_PER_S:
        yield strands(
            f"[limits] temperature_rise_c_per_s = {limits.temperature_rise_c_per_s:g} is a rise "
            f"that a load can make in cold cells, and it locks. Raise it to {_OWN_RISE_C_PER_S:g}.",
            Name.TEMPERATURE_RISE,
        )
    coldest_c = coldest_readable_c(pack.afe) if pack.afe else -math.inf
    if (lowest_c := min(limits.charge_min_c, limits.discharge_min_c)) < coldest_c:
        yield strands(
            f"[limits] allow {lowest_c:g} °C, but below {coldest_c:.0f} °C the chip cannot tell a "
            "thermistor from a broken one, and everything stops. Raise them.",
            Name.THERMISTOR_OPEN,
        )
    for way in ("charge", "discharge"):
        for key, sign, edge_c in ((f"{way}_min_c", 1, low_c), (f"{way}_max_c", -1, high_c)):
            value = getattr(limits, key)
            if sign * (value - edge_c) + back_c + _THERMISTOR_C > 0:
                yield strands(
                    f"[limits] {key} = {value:g} with temperature_hysteresis_c = {back_c:g} keeps "
                    f"{way} off in a mild room, until {value + sign * back_c:g} °C. Widen the "
                    "first or lower the second.",
                    f"{way}_{'under' if sign > 0 else 'over'}temperature",
                )


def _by_voltage(pack: Pack) -> Iterator[Hazard]:
    limits, cell = pack.limits, pack.cell
    low_v, most_v = cell.rested_v(40), cell.rested_v(70)
    # A chip with comparators of its own releases only two of its steps back.
    chip = in_force(pack, pack.afe) if pack.afe and not pack.trips_on_readings else None
    top_v = min(limits.cell_max_release_v, chip.cell_max_v - _TWO_STEPS_V if chip else math.inf)
    bottom_v = max(limits.cell_min_release_v, chip.cell_min_v + _TWO_STEPS_V if chip else 0)
    top_gap_v = limits.cell_max_v - limits.cell_max_release_v
    low_gap_v = limits.cell_min_release_v - limits.cell_min_v
    if min(top_v, (limits.pack_max_v or math.inf) / pack.series - top_gap_v) < (
        most_v + _READING_V
    ):
        yield strands(
            "After an over-voltage, a half-full pack still takes no charge. Raise [limits] "
            f"cell_max_release_v = {limits.cell_max_release_v:g}, and any pack_max_v.",
            Name.CELL_OVERVOLTAGE,
            Name.PACK_OVERVOLTAGE,
        )
    if max(bottom_v, (limits.pack_min_v or 0) / pack.series + low_gap_v) > (low_v - _READING_V):
        yield strands(
            "After an under-voltage, a half-full pack still gives nothing. Lower [limits] "
            f"cell_min_release_v = {limits.cell_min_release_v:g}, and any pack_min_v.",
            Name.CELL_UNDERVOLTAGE,
            Name.PACK_UNDERVOLTAGE,
        )
    if limits.deep_discharge_v > cell.limits.deep_discharge_v:
        shuts_down = bool(pack.afe and any(m.chip == "bq76952" for m in pack.afe.modules))
        yield strands(
            f"[limits] deep_discharge_v = {limits.deep_discharge_v:g} locks out cells that a "
            f"charger could bring back{', and shuts a BQ76952 down' * shuts_down}. Lower it to "
            f"{cell.limits.deep_discharge_v:g}.",
            Name.DEEP_DISCHARGE,
            *[Name.MEASUREMENT_TIMEOUT] * shuts_down,
        )
