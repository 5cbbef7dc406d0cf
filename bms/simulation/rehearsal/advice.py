"""Which setting or part would help."""

from bms.settings.outcomes import STRANDED
from bms.settings.pack import Pack
from bms.simulation.lives import Owner
from bms.simulation.referee import Finding, Kind, Unstoppable

PARTS = {
    Unstoppable.SHORTED_SWITCH: "A contactor in series, on [gpio] contactor, backs the FETs up.",
    Unstoppable.UNREACHABLE_CHIP: "With [gpio] contactor, a dead bus leaves only the balancing on.",
    Unstoppable.HUGE_CHARGER: "Fit a fast fuse that suits the board.",
    Unstoppable.STUCK_LINE: "Give the heater a thermal cut-out.",
    Unstoppable.FAILED_CELL: "A fuse on each cell keeps its neighbours from feeding a shorted one.",
    Unstoppable.STUCK_BLEED: "Act on a bleed_stuck warning at once: the cell has only days.",
    Unstoppable.HOST_DRAW: "Fit [gpio] host_off, or unplug the host whenever the pack is stored.",
    Unstoppable.SELF_DISCHARGE: "Recharge an empty pack within days.",
}
_THERMISTORS = "Put a thermistor on the coldest cell and one on the warmest."
_GAUGE = (
    "Check [pack] cell, capacity_ah and host_draw_w, and charge to full now and then. "
    "`bms fit` makes a closer cell file."
)
_NAMED = "Look at the settings of the fault that is named."
# What to say where no warning of `bms check` has foreseen it.
_CURES = {
    Kind.OVERCHARGED: "Lower [limits] cell_max_v.",
    Kind.OVERDISCHARGED: "Raise [limits] cell_min_v, and check [pack] host_draw_w.",
    Kind.CHARGED_COLD: _THERMISTORS,
    Kind.CHARGED_HOT: _THERMISTORS,
    Kind.DISCHARGED_COLD: _THERMISTORS,
    Kind.DISCHARGED_HOT: _THERMISTORS,
    Kind.OVERHEATED: "Fit a smaller heater, and give it a thermal cut-out.",
    Kind.CHARGED_TOO_FAST: "Lower [limits] charge_max_a.",
    Kind.DISCHARGED_TOO_FAST: "Lower [limits] discharge_max_a.",
    Kind.REVIVED_TOO_FAST: "Check that [pack] cell names the cells that you have.",
    Kind.PLATED: "Use a weaker charger, or one that obeys the limits, or fit a heater.",
    Kind.FET_OVERHEATED: "Lower [switches] diode_bypass_a, or fit [gpio] contactor.",
    Kind.EMPTIED_BY_HEATER: "Raise [thermal] heater_reserve_percent, or feed it from outside.",
    Kind.INRUSH: "Fit a precharge resistor and its relay, as [gpio] precharge and [precharge].",
    Kind.EMPTIED: "Compare the inverter's reading of the pack's voltage with a meter's.",
    **dict.fromkeys(STRANDED, _NAMED),
}


def advice(finding: Finding, pack: Pack, failure: str | None = None) -> list[str]:
    if finding.unstoppable:
        return [PARTS[finding.unstoppable]]
    foreseen: list[str] = [
        w for w in pack.warnings if w.foresees(finding.kind, finding.faults, failure)
    ]
    return foreseen or [_CURES.get(finding.kind, _GAUGE)]


def blind_spots(pack: Pack) -> list[str]:
    """What no run tries, since this hardware cannot see it or the simulator lacks it."""
    spots = []
    if pack.afe and pack.afe.sensors == 1:
        spots.append(
            "With one thermistor, a break that leaves its pin at a believable voltage goes unseen. "
            "A second one, or a cut-out of its own, would cover that."
        )
    if not pack.has_watchdog:
        spots.append(
            "If the host dies, only the chip's own trips remain. A watchdog on [gpio] heartbeat "
            "would cover that."
        )
    if table := pack.precharge:
        gap, volts = table.gap_percent / 100, pack.series * pack.cell.nominal_v
        spots.append(
            "The load draws nothing during the precharge. An idle draw near "
            f"{gap * (1 - gap) * volts**2 / table.resistor_ohm:.2g} W or above would lock the "
            "pack, so switch an inverter on only once the pack has connected."
        )
    if pack.gpio.charge_allowed is not None:
        spots.append("No simulated charger obeys [gpio] charge_allowed.")
    if pack.links.inverters and not Owner(pack).suits_an_inverter:
        spots.append("No simulated inverter suits this pack, so none of the runs has one.")
    return spots
