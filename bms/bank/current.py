"""The bank's current limit: the total at which the first pack would reach its own."""

from collections.abc import Mapping
from typing import NamedTuple

from bms.bank.report import Demands, Report
from bms.safety import Direction
from bms.settings.pack import Pack

# The four current limits, each with its direction.
KEYS: dict[str, Direction] = {
    "charge": "charge",
    "charge_10s": "charge",
    "discharge": "discharge",
    "discharge_10s": "discharge",
}
# Of each pack's limit. The rest is for the drift of the shares between two reports.
_AIM = 0.9


class Allowance(NamedTuple):
    current_a: float
    reason: str
    # The pack that sets it.
    pack: str | None = None


def rating_a(pack: Pack, key: str) -> float:
    """The most of its rating that the bank aims for."""
    limits = pack.limits
    if KEYS[key] == "charge":
        return _AIM * (pack.charge.current_a if key == "charge" else limits.charge_max_a)
    return _AIM * (pack.rated_current_a if key == "discharge" else limits.discharge_max_a)


def aim_a(report: Demands, pack: Pack, key: str) -> float:
    asked_a: float = getattr(report.limits, key).current_a
    return min(_AIM * asked_a, rating_a(pack, key))


def allowances(
    key: str, reports: Mapping[str, Report], packs: Mapping[str, Pack], shares: Mapping[str, float]
) -> list[Allowance]:
    """What each pack that is heard allows, and what they allow together.

    Each starts from the measured currents, which include what the packs exchange.
    """
    way = KEYS[key]
    aims_a = {name: aim_a(r, packs[name], key) for name, r in reports.items() if r.closed(way)}
    if not aims_a:
        name, report = next(iter(reports.items()))
        return [Allowance(0.0, next(iter(report.reasons(way)), "switch_open"), name)]
    flows_a = _flows_a(way, reports, shares)
    total_a = max(sum(flows_a.values()), 0.0)
    found = []
    for name, wanted_a in aims_a.items():
        # What a pack seems to feed the others rests on the shares, and earns it no more room.
        flow_a = max(flows_a[name], 0.0)
        most_a = total_a + (wanted_a - flow_a) / shares.get(name, 1.0)
        if flow_a > wanted_a or not wanted_a:
            # The share is an upper bound, which would take the current down too slowly.
            most_a = min(most_a, total_a * wanted_a / max(flow_a, 1e-9))
        found.append(Allowance(max(most_a, 0.0), getattr(reports[name].limits, key).reason, name))
    return [*found, Allowance(sum(aims_a.values()), "all_packs")]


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
