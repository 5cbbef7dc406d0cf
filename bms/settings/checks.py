"""Settings that are each valid, but wrong for the cell or for each other."""

import math
from collections.abc import Iterator

from bms.settings.defaults import bypass_current_a
from bms.settings.pack import Pack

# Further past the ends of the cell's curve than this, a limit belongs to another chemistry.
_MOST_ABOVE_FULL_V = 0.2
_MOST_BELOW_EMPTY_V = 0.5
# The chip's trip lies up to 6 mV lower than asked, and readings are a few mV off.
_CHARGE_MARGIN_V = 0.02
OR_THE_CELL_FILE = (
    "If your data sheet allows it, the cell file is the thing to correct: write one with `base`, "
    "as in docs/cells.md."
)


def conflicts(pack: Pack) -> Iterator[str]:
    yield from _with_the_cell(pack)
    yield from _between_voltages(pack)
    yield from _between_currents(pack)
    yield from _out_of_proportion(pack)
    yield from _in_balancing(pack)
    yield from _in_outputs(pack)


def notes(pack: Pack) -> Iterator[str]:
    for key, own in pack.cell.limits.model_dump().items():
        value = getattr(pack.limits, key)
        looser = value < own if key.endswith(("_min_v", "_min_c", "discharge_v")) else value > own
        if looser and "release" not in key:
            yield f"[limits] {key} = {value:g} is looser than the {own:g} of {pack.cell_name}."
    if pack.gpio.host_off is not None:
        yield (
            "[gpio] host_off must not be fitted without a circuit by which a charger alone "
            "restores the host's supply and boots the chip. Else only a person can start it again."
        )
    if pack.gpio.charge_allowed is not None and pack.gpio.host_off is not None:
        yield (
            "[gpio] charge_allowed is inactive while the host is off, so a charger that obeys it "
            "cannot wake the host. Have the host_off latch enable the charger while it is off."
        )
    on_pack = pack.gpio.heater is not None and pack.thermal.heater_supply != "external"
    if pack.gpio.charge_allowed is not None and on_pack:
        yield (
            "[gpio] charge_allowed is inactive in the cold, so a charger that obeys it feeds no "
            "heater, and a pack under its reserve waits for warmer weather. Feed it from outside."
        )
    if pack.limits.discharge_max_a < 2 * pack.rated_current_a and pack.afe:
        yield (
            f"Discharge over-current trips at {pack.limits.discharge_max_a:g} A, "
            "less than twice the rated current."
        )


def _with_the_cell(pack: Pack) -> Iterator[str]:
    limits, cell, name = pack.limits, pack.cell, pack.cell_name
    if limits.cell_max_v > cell.full_v + _MOST_ABOVE_FULL_V + 1e-9:
        yield (
            f"[limits] cell_max_v = {limits.cell_max_v:g} would overcharge {name}, which is full "
            f"at {cell.full_v:g} V. Lower it, or check [pack] cell. {OR_THE_CELL_FILE}"
        )
    if limits.cell_min_v < cell.empty_v - _MOST_BELOW_EMPTY_V - 1e-9:
        yield (
            f"[limits] cell_min_v = {limits.cell_min_v:g} would ruin {name}, which is empty at "
            f"{cell.empty_v:g} V. Raise it, or check [pack] cell. {OR_THE_CELL_FILE}"
        )


def _between_voltages(pack: Pack) -> Iterator[str]:
    limits, charge_v = pack.limits, pack.charge.cell_v
    if charge_v > limits.cell_max_v - _CHARGE_MARGIN_V + 1e-9:
        yield (
            f"[charge] cell_v = {charge_v:g} would trip [limits] cell_max_v = "
            f"{limits.cell_max_v:g} on every charge. Keep it {_CHARGE_MARGIN_V:g} V lower."
        )
    if charge_v <= max(limits.cell_min_release_v, pack.cell.empty_v):
        yield (
            f"[charge] cell_v = {charge_v:g} cannot lift a cell past empty and [limits] "
            f"cell_min_release_v = {limits.cell_min_release_v:g}. Raise it, or cell_max_v."
        )
    if (float_v := pack.charge.float_v or 0) > pack.absorption_v:
        yield (
            f"[charge] float_v = {float_v:g} is above the {pack.absorption_v:g} V at which the "
            "pack is filled. Lower it, or raise cell_v."
        )
    full_v = charge_v * pack.series
    if limits.pack_max_v is not None and limits.pack_max_v <= full_v:
        yield (
            f"[limits] pack_max_v = {limits.pack_max_v:g} would trip before a charge ends at "
            f"{full_v:g} V. Raise it, or lower [charge] cell_v."
        )
    gap_v = (limits.cell_min_release_v - limits.cell_min_v) * pack.series
    if limits.pack_min_v is not None and limits.pack_min_v + gap_v >= full_v:
        yield (
            f"[limits] pack_min_v = {limits.pack_min_v:g} could not release even at the "
            f"{full_v:g} V of a full pack. Lower it."
        )


def _between_currents(pack: Pack) -> Iterator[str]:
    rest_a = pack.soc.rest_current_a
    if pack.limits.discharge_max_a < pack.rated_current_a:
        yield (
            f"[pack] rated_current_a = {pack.rated_current_a:g} is above the discharge "
            f"over-current limit of {pack.limits.discharge_max_a:g} A. Lower it, or raise "
            f"[limits] discharge_max_a{', which may need a smaller shunt' if pack.afe else ''}."
        )
    if rest_a <= pack.soc.current_offset_a:
        yield (
            f"[soc] rest_current_a = {rest_a:g} is within current_offset_a = "
            f"{pack.soc.current_offset_a:g}, so a rest might never be seen. Raise it."
        )
    bypass_a = pack.switches.diode_bypass_a
    least_a = min(4 * rest_a, bypass_current_a(pack.rated_current_a, pack.soc))
    if bypass_a is not None and bypass_a < least_a:
        yield (
            f"[switches] diode_bypass_a = {bypass_a:g} is too close to no current at all. "
            f"Raise it to {least_a:g} or more."
        )


def _in_balancing(pack: Pack) -> Iterator[str]:
    balancing, charge_v = pack.balancing, pack.charge.cell_v
    if not balancing.enabled:
        return
    if balancing.start_v >= charge_v:
        yield (
            f"[balancing] start_v = {balancing.start_v:g} is never reached when charging ends at "
            f"[charge] cell_v = {charge_v:g}. Lower it."
        )
    low_v = max(pack.cell.low_v, pack.limits.cell_min_release_v)
    if balancing.start_v <= low_v:
        yield (
            f"[balancing] start_v = {balancing.start_v:g} would bleed low cells. "
            f"Raise it above {low_v:.3g}."
        )
    hottest_c = max(pack.limits.charge_max_c, pack.limits.discharge_max_c)
    if balancing.max_c > hottest_c:
        yield (
            f"[balancing] max_c = {balancing.max_c:g} would bleed a hot pack. "
            f"Lower it to {hottest_c:g}."
        )
    one_w, means = pack.limits.cell_max_v**2 / balancing.bleed_ohm, "bleed_ohm"
    if balancing.active:
        one_w = pack.limits.cell_max_v * balancing.transfer_a * (1 - balancing.transfer_efficiency)
        means, most_a = "transfer_a", pack.charge.current_a / pack.strings / 2
        if balancing.transfer_a > most_a:
            yield (
                f"[balancing] transfer_a = {balancing.transfer_a:g} from both sides would charge a "
                f"cell faster than [charge] current_a allows. Lower it to {most_a:.3g}."
            )
    if one_w > balancing.max_power_w:
        yield (
            f"[balancing] max_power_w = {balancing.max_power_w:g} is less than the "
            f"{one_w:.2f} W of balancing one cell. Raise it, or check {means}."
        )


def _in_outputs(pack: Pack) -> Iterator[str]:
    gpio, limits = pack.gpio, pack.limits
    if (count := len(pack.calibration.cell_mv)) not in (0, pack.cells):
        yield (
            f"[calibration] cell_mv has {count} values for {pack.cells} cells. "
            "Run `bms calibrate` again."
        )
    thermal = pack.thermal
    if gpio.heater is not None and thermal.heater_off_c >= limits.charge_max_c:
        yield (
            f"[thermal] heater_off_c = {thermal.heater_off_c:g} would heat the pack past [limits] "
            f"charge_max_c = {limits.charge_max_c:g}. Lower it."
        )


def _out_of_proportion(pack: Pack) -> Iterator[str]:
    """Values that suit some pack, but can only be a slip in this one."""
    limits, capacity_ah = pack.limits, pack.capacity_ah
    ranges = {
        "[charge] tail_current_a": (pack.charge.tail_current_a, 0, capacity_ah / 2),
        "[soc] rest_current_a": (pack.soc.rest_current_a, 0, capacity_ah / 10),
        "[limits] pack_max_v": (limits.pack_max_v, 0, 1.1 * pack.series * limits.cell_max_v),
        "[limits] pack_min_v": (limits.pack_min_v, 0.8 * pack.series * limits.cell_min_v, math.inf),
        "[limits] cell_max_release_v": (limits.cell_max_release_v, pack.cell.low_v, math.inf),
    }
    for key, (value, lowest, highest) in ranges.items():
        if value is not None and not lowest <= value <= highest:
            cure = f"Lower it to {highest:.4g}" if value > highest else f"Raise it to {lowest:.4g}"
            yield (
                f"{key} = {value:g} does not suit {pack.series} cells of {capacity_ah:g} Ah. "
                f"{cure}, and check its unit."
            )
