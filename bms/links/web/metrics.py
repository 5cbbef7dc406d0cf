"""The status for Prometheus. What is unknown or stale is left out."""

from collections.abc import Iterable, Iterator

from prometheus_client import generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import CollectorRegistry

from bms.links.status import Status
from bms.safety import BOTH

# Name, key in the status, and the factor to Prometheus's base unit.
_GAUGES = (
    ("soc_ratio", "soc", 0.01),
    ("soc_low_ratio", "soc_low", 0.01),
    ("soc_high_ratio", "soc_high", 0.01),
    ("soh_ratio", "soh", 0.01),
    ("pack_volts", "pack_v", 1),
    ("current_amperes", "current_a", 1),
)


def metrics(status: Status) -> bytes:
    registry = CollectorRegistry()
    registry.register(_Collector(status))
    return generate_latest(registry)


class _Collector:
    def __init__(self, status: Status) -> None:
        self._status = status

    def collect(self) -> Iterator[Metric]:
        status, each = self._status, self._each
        yield self._one("stale", status["stale"])
        yield each("state", "state", [(status["state"], 1)])
        yield each("fault_active", "fault", {f["name"]: 1 for f in status["faults"]}.items())
        yield from self._cell_findings()
        heard = [(link, hearing["heard"]) for link, hearing in status["inverter"].items()]
        yield each("inverter_heard", "link", heard)
        energy = CounterMetricFamily(
            "cellwarden_energy_joules", "energy joules", labels=["pack", "direction"]
        )
        for way in BOTH:
            energy.add_metric([status["pack"], way], 3600 * status[f"{way}d_wh"])
        yield energy
        yield self._one("loop_cycle_seconds", status["loop"]["cycle_time_s"])
        yield self._one("loop_longest_cycle_seconds", status["loop"]["longest_cycle_s"])
        for key in ("cycles", "late_cycles", "overruns"):
            counter = CounterMetricFamily(f"cellwarden_loop_{key}", key, labels=["pack"])
            counter.add_metric([status["pack"]], status["loop"][key])
            yield counter
        if status["stale"]:
            return
        for name, key, factor in _GAUGES:
            if status[key] is not None:
                yield self._one(name, factor * status[key])
        limits, cells = status["limits"], list(enumerate(status["cell_v"], 1))
        yield self._one("charge_limit_volts", limits["charge_v"])
        yield each("limit_amperes", "direction", [(w, limits[w]["current_a"]) for w in BOTH])
        yield each("switch_closed", "direction", [(w, status[f"{w}_switch"]) for w in BOTH])
        yield each("cell_volts", "cell", cells)
        yield each("cell_balancing", "cell", [(n, n in status["balancing"]) for n, _ in cells])
        yield each("temperature_celsius", "sensor", enumerate(status["temperature_c"], 1))
        yield from self._charging()

    def _cell_findings(self) -> Iterator[Metric]:
        status, labels = self._status, ["pack", "cell", "cause"]
        family = GaugeMetricFamily("cellwarden_cell_finding", "cell finding", labels=labels)
        for finding in status.get("cell_findings", ()):
            family.add_metric(
                [finding.get("pack", status["pack"]), str(finding["cell"]), finding["cause"]], 1
            )
        yield family
        measured = [(cause, 1) for cause in status.get("cells_measured", ())]
        yield self._each("cells_measured", "cause", measured)

    def _charging(self) -> Iterator[Metric]:
        charging = self._status["charging"]
        yield self._each("charge_stage", "stage", [(charging["stage"], 1)])
        yield self._each("charge_stage_reason", "reason", [(charging["reason"], 1)])
        yield self._one("charge_ceiling_ratio", charging["ceiling_percent"] / 100)
        for key in ("force_charge", "full_charge"):
            yield self._one(f"{key}_requested", charging[key])

    def _one(self, name: str, value: float) -> Metric:
        family = GaugeMetricFamily(f"cellwarden_{name}", name.replace("_", " "), labels=["pack"])
        family.add_metric([self._status["pack"]], value)
        return family

    def _each(self, name: str, label: str, rows: Iterable[tuple[object, float | None]]) -> Metric:
        family = GaugeMetricFamily(
            f"cellwarden_{name}", name.replace("_", " "), labels=["pack", label]
        )
        for key, value in rows:
            if value is not None:
                family.add_metric([self._status["pack"], str(key)], value)
        return family
