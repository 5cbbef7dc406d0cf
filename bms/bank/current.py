"""The bank's current limit: the total at which the first pack would reach its own."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from bms.bank.report import Report
from bms.safety import Direction
from bms.settings.bank import Member

# Of each pack's limit. The rest is for the drift of the shares between two reports.
_AIM = 0.9


class Allowance(NamedTuple):
    current_a: float
    reason: str
    # The pack that sets it.
    pack: str | None = None


def allowance(
    way: Direction,
    reports: Mapping[str, Report],
    shares: Mapping[str, float],
    silent: Sequence[Member],
    peak: bool = False,
) -> Allowance:
    """It starts from the measured currents, which include what the packs exchange."""
    limits = {
        name: getattr(report.limits, f"{way}_10s" if peak else way)
        for name, report in reports.items()
        if report.closed(way)
    }
    if not limits:
        name, report = next(iter(reports.items()))
        return Allowance(0.0, next(iter(report.reasons(way)), "switch_open"), name)
    flows_a = _flows_a(way, reports, shares)
    total_a = max(sum(flows_a.values()), 0.0)
    found = []
    for name, limit in limits.items():
        flow_a, aim_a = flows_a[name], _AIM * limit.current_a
        most_a = total_a + (aim_a - flow_a) / shares.get(name, 1.0)
        if flow_a > aim_a or not aim_a:
            # The share is an upper bound, which would take the current down too slowly.
            most_a = min(most_a, total_a * aim_a / max(flow_a, 1e-9))
        found.append(Allowance(max(most_a, 0.0), limit.reason, name))
    found.append(Allowance(_AIM * sum(limit.current_a for limit in limits.values()), "all_packs"))
    for name, pack, *_ in silent:
        # It may still be on the bus, and take all that the others are not seen to take.
        rated_a = pack.charge.current_a if way == "charge" else pack.rated_current_a
        found.append(Allowance(total_a + _AIM * rated_a, "pack_silent", name))
    return min(found, key=lambda each: each.current_a)


def _flows_a(
    way: Direction, reports: Mapping[str, Report], shares: Mapping[str, float]
) -> dict[str, float]:
    """While the bank flows the other way: what the packs would exchange if that stopped."""
    flows_a = {name: report.flow_a(way) for name, report in reports.items()}
    if (total_a := sum(flows_a.values())) >= 0:
        return flows_a
    weights = {name: shares.get(name, max(-flow_a, 0.0)) for name, flow_a in flows_a.items()}
    per_weight_a = total_a / sum(weights.values())
    return {name: flow_a - weights[name] * per_weight_a for name, flow_a in flows_a.items()}
