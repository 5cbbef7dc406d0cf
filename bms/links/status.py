"""A snapshot as JSON."""

import math
from typing import Any

from bms.control.protection import Fault
from bms.control.snapshot import Snapshot
from bms.settings.pack import Pack


def fault_json(fault: Fault) -> dict[str, Any]:
    return {
        "name": fault.name,
        "time_s": round(fault.time_s, 6),
        "cell": fault.cell,
        "blocks": list(fault.blocks),
        "cause": fault.cause,
        "locked": fault.locked,
    }


def status_json(snapshot: Snapshot, pack: Pack) -> dict[str, Any]:
    """What is not known is null."""
    measurement, soc, totals = snapshot.measurement, snapshot.soc, snapshot.totals
    cell_v = measurement.cell_v.tolist() if measurement else []
    return {
        "pack": pack.source,
        "time_s": round(snapshot.time_s, 3),
        "state": snapshot.state.value,
        "soc": _number(100 * soc.value, 3) if soc else None,
        "soc_low": _number(100 * soc.low, 3) if soc else None,
        "soc_high": _number(100 * soc.high, 3) if soc else None,
        "pack_v": _number(sum(cell_v), 4) if measurement else None,
        "current_a": _number(measurement.current_a, 4) if measurement else None,
        "cell_v": [_number(volts, 4) for volts in cell_v],
        "temperature_c": [_number(t, 2) for t in measurement.temperature_c] if measurement else [],
        "charge_switch": snapshot.switches.charge,
        "discharge_switch": snapshot.switches.discharge,
        "charge_reasons": list(snapshot.charge_reasons),
        "discharge_reasons": list(snapshot.discharge_reasons),
        "balancing": sorted(cell + 1 for cell in snapshot.bleeding),
        "outputs": sorted(snapshot.lines),
        "faults": [fault_json(fault) for fault in snapshot.faults],
        **{name: round(value, 4) for name, value in totals._asdict().items()},
        "cycles": round(totals.cycles(pack.capacity_ah), 4),
    }


def _number(value: float, digits: int) -> float | None:
    return round(value, digits) if math.isfinite(value) else None
