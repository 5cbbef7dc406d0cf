"""The packs' readings and faults, under the keys of one pack's status."""

from collections.abc import Iterator, Mapping
from statistics import fmean
from typing import Any

from bms.bank.report import Fault, Report
from bms.control.lifecycle import State
from bms.safety import BOTH
from bms.safety.holds import Hold

# An inverter is sent whole percent, and may stop charging at 100.
_FULL_PERCENT, _NOT_FULL_PERCENT = 99.5, 99.0
_REST_C_RATE, _REST_W = 0.005, 0.001


def gauge(reports: Mapping[str, Report], rated_ah: Mapping[str, float]) -> dict[str, Any]:
    """A pack that is switched off holds nothing that the owner can use."""
    on = {
        name: r for name, r in reports.items() if r.charge_switch or r.discharge_switch
    } or reports
    real_ah = [rated_ah[name] * (report.soh or 100) / 100 for name, report in on.items()]
    nominal_ah, each = [rated_ah[name] for name in on], on.values()
    soc = fmean([report.soc for report in each], real_ah)
    if any(report.soc < _FULL_PERCENT for report in each):
        soc = min(soc, _NOT_FULL_PERCENT)
    energy_wh = sum(report.energy_wh or 0.0 for report in each if report.discharge_switch)
    numbers = {
        "soc": soc,
        "soc_low": min(fmean([report.soc_low for report in each], real_ah), soc),
        "soc_high": fmean([report.soc_high for report in each], real_ah),
        "soh": 100 * sum(real_ah) / sum(nominal_ah),
        "soh_sd": fmean([report.soh_sd or 0.0 for report in each], nominal_ah),
        "energy_wh": energy_wh,
        "cycles": fmean([report.cycles for report in each], nominal_ah),
    }
    takers = [(r, ah) for r, ah in zip(each, real_ah, strict=True) if r.charge_switch]
    room_ah = sum(ah * (1 - report.soc / 100) for report, ah in takers)
    current_a, rest_a = sum(r.current_a for r in each), _REST_C_RATE * sum(nominal_ah)
    load_w = -sum(report.current_a * report.pack_v for report in each)
    draining = current_a < -rest_a and load_w > _REST_W
    return {key: round(value, 3) for key, value in numbers.items()} | {
        "to_empty_s": round(3600 * energy_wh / load_w) if draining else None,
        "to_full_s": round(3600 * room_ah / current_a) if current_a > rest_a else None,
    }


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
        "cell_findings": [
            finding.model_dump() | {"pack": name}
            for name, report in reports.items()
            for finding in report.cell_findings
        ],
    }
    for way in BOTH:
        closed = any(report.closed(way) for report in each)
        reasons = [] if closed else sorted({why for r in each for why in r.reasons(way)})
        status |= {f"{way}_switch": closed, f"{way}_reasons": reasons}
    return status


def faults(heard: Mapping[str, Report], silent: Mapping[str, list[Fault]]) -> list[dict[str, Any]]:
    """A fault blocks a direction of the bank only if every pack that is heard has one that does.

    The bank's cells are ranks, so `cell` is empty and `pack_cell` has the pack's own number.
    """
    blocked = {
        way
        for way in BOTH
        if all(any(way in fault.blocks for fault in r.faults) for r in heard.values())
    }
    return [
        warning(fault.name, fault.cause + " (when last heard)" * (name in silent), name)
        | {
            "blocks": [way for way in fault.blocks if way in blocked and name in heard],
            "locked": fault.locked,
            "pack_cell": fault.cell,
            "pack_blocks": fault.blocks,
        }
        for name, listed in {**{name: r.faults for name, r in heard.items()}, **silent}.items()
        for fault in listed
    ]


def switched_off(reports: Mapping[str, Report]) -> Iterator[dict[str, Any]]:
    """Warnings of the open switches that no fault explains."""
    for name, report in reports.items():
        for way in BOTH:
            if Hold.BUS_VOLTAGE in report.reasons(way):
                cause = f"it will {way} once the bus is near its {report.pack_v:.1f} V"
                yield warning("pack_waiting", cause, name)
        if held := [way for way in BOTH if report.is_held(way)]:
            yield warning("pack_off", f"it is held from {' and '.join(held)}", name)


def warning(name: str, cause: str, pack: str | None = None) -> dict[str, Any]:
    cause = f"{pack}: {cause}" if pack else cause
    return {"name": name, "cell": None, "blocks": [], "cause": cause, "locked": False, "pack": pack}


def row(report: Report, share: float | None) -> dict[str, Any]:
    """One pack's line in the bank's status."""
    return {
        "soc": report.soc,
        "pack_v": report.pack_v,
        "current_a": report.current_a,
        "cell_v": report.cell_v,
        "share": share and round(share, 3),
        "stage": report.charging.stage.value,
        "charge_a": report.limits.charge.current_a,
        "discharge_a": report.limits.discharge.current_a,
        **{f"{way}_switch": report.closed(way) for way in BOTH},
        **{f"{way}_reasons": report.reasons(way) for way in BOTH},
    }
