"""The packs' readings and faults, under the keys of one pack's status."""

from collections.abc import Mapping
from statistics import fmean
from typing import Any

from bms.bank.report import Report
from bms.control.lifecycle import State
from bms.safety import BOTH

# An inverter is sent whole percent, and may stop charging at 100.
_FULL_PERCENT, _NOT_FULL_PERCENT = 99.5, 99.0


def gauge(reports: Mapping[str, Report], rated_ah: Mapping[str, float]) -> dict[str, Any]:
    real_ah = [rated_ah[name] * (report.soh or 100) / 100 for name, report in reports.items()]
    nominal_ah, each = [rated_ah[name] for name in reports], reports.values()
    soc = fmean([report.soc for report in each], real_ah)
    if any(report.soc < _FULL_PERCENT for report in each):
        soc = min(soc, _NOT_FULL_PERCENT)
    numbers = {
        "soc": soc,
        "soc_low": min(fmean([report.soc_low for report in each], real_ah), soc),
        "soc_high": fmean([report.soc_high for report in each], real_ah),
        "soh": 100 * sum(real_ah) / sum(nominal_ah),
        "soh_sd": fmean([report.soh_sd or 0.0 for report in each], nominal_ah),
        "energy_wh": sum(report.energy_wh or 0.0 for report in each),
        "cycles": fmean([report.cycles for report in each], nominal_ah),
    }
    unknown = {"to_empty_s": None, "to_full_s": None}
    return {key: round(value, 3) for key, value in numbers.items()} | unknown


def readings(reports: Mapping[str, Report], series: int) -> dict[str, Any]:
    each = list(reports.values())
    both = [r for r in each if r.charge_switch and r.discharge_switch]
    on_bus = both or [r for r in each if r.discharge_switch] or each
    pack_v, current_a = fmean(r.pack_v for r in on_bus), sum(r.current_a for r in each)
    known_c = [celsius for report in each for celsius in report.known_c]
    # As many as one pack has, evenly through the ranks from the lowest cell to the highest.
    ranked_v = sorted(volts for report in each for volts in report.cell_v)
    stride = (len(ranked_v) - 1) / max(series - 1, 1)
    status: dict[str, Any] = {
        "state": next((r.state for r in each if r.state is State.ACTIVE), each[0].state).value,
        "simulated": any(report.simulated for report in each),
        "pack_v": round(pack_v, 4),
        "current_a": round(current_a, 4),
        "power_w": round(pack_v * current_a, 1),
        "cell_v": [ranked_v[round(n * stride)] for n in range(series)],
        "temperature_c": [min(known_c, default=None), max(known_c, default=None)],
        "balancing": [],
        "transfers": [],
        "outputs": [],
    }
    for way in BOTH:
        closed = any(report.closed(way) for report in each)
        reasons = [] if closed else sorted({why for r in each for why in r.reasons(way)})
        status |= {f"{way}_switch": closed, f"{way}_reasons": reasons}
    return status


def faults(reports: Mapping[str, Report]) -> list[dict[str, Any]]:
    """A fault blocks a direction of the bank only if every pack has one that does."""
    blocked = {
        way
        for way in BOTH
        if all(any(way in fault.blocks for fault in r.faults) for r in reports.values())
    }
    return [
        {
            "name": fault.name,
            "cell": None,
            "blocks": [way for way in fault.blocks if way in blocked],
            "cause": f"{name}: {fault.cause}",
            "locked": fault.locked,
        }
        for name, report in reports.items()
        for fault in report.faults
    ]


def waiting(reports: Mapping[str, Report]) -> list[dict[str, Any]]:
    return [
        warning(
            "pack_waiting", f"{name}: it will {way} once the bus is near its {report.pack_v:.1f} V"
        )
        for name, report in reports.items()
        for way in BOTH
        if "bus_voltage" in report.reasons(way)
    ]


def warning(name: str, cause: str) -> dict[str, Any]:
    return {"name": name, "cell": None, "blocks": [], "cause": cause, "locked": False}


def row(report: Report, share: float | None) -> dict[str, Any]:
    """One pack's line in the bank's status."""
    return {
        "soc": report.soc,
        "pack_v": report.pack_v,
        "current_a": report.current_a,
        "share": share and round(share, 3),
        "stage": report.charging.stage.value,
        "charge_a": report.limits.charge.current_a,
        "discharge_a": report.limits.discharge.current_a,
        **{f"{way}_switch": report.closed(way) for way in BOTH},
        **{f"{way}_reasons": report.reasons(way) for way in BOTH},
    }
