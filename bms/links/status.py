"""A snapshot as JSON."""

import math
from typing import Any

from bms.control.charging import Limit, PowerLimits
from bms.control.snapshot import Snapshot
from bms.estimation.gauge import time_left_s
from bms.safety import Fault
from bms.settings.pack import Pack
from bms.settings.ratings import ratings_of
from hal.lines import Output

Status = dict[str, Any]


_EQUIPMENT = Output.CONTACTOR, Output.CHARGE_CONTACTOR, Output.PRECHARGE, Output.HEATER, Output.FAN


def equipment_of(pack: Pack) -> list[str]:
    """The fitted outputs that an owner wants to see."""
    return [line.value for line in _EQUIPMENT if line in pack.gpio.pins]


def fault_json(fault: Fault) -> dict[str, Any]:
    return {
        "name": fault.name,
        "time_s": round(fault.time_s, 6),
        "cell": fault.cell,
        "blocks": list(fault.blocks),
        "cause": fault.cause,
        "locked": fault.locked,
    }


def offer_json(snapshot: Snapshot) -> Status:
    """The part of the status that an inverter's frames are made of."""
    measurement, soc, gauge = snapshot.measurement, snapshot.soc, snapshot.gauge
    cell_v = measurement.cell_v.tolist() if measurement else []
    return {
        "soc": _number(100 * soc.value, 3) if soc else None,
        "soh": round(100 * gauge.soh, 2) if gauge else None,
        "pack_v": _number(measurement.pack_v, 4) if measurement else None,
        "current_a": _number(measurement.current_a, 4) if measurement else None,
        "cell_v": [_number(volts, 4) for volts in cell_v],
        "temperature_c": [_number(t, 2) for t in measurement.temperature_c] if measurement else [],
        "faults": [fault_json(fault) for fault in snapshot.faults],
        "limits": _limits_json(snapshot.limits),
        "charging": _charging_json(snapshot),
    }


def status_json(snapshot: Snapshot, pack: Pack) -> Status:
    """What is not known is null."""
    measurement, soc, totals = snapshot.measurement, snapshot.soc, snapshot.totals
    return {
        "pack": pack.name,
        "time_s": round(snapshot.time_s, 3),
        "state": snapshot.state.value,
        **offer_json(snapshot),
        "soc_low": _number(100 * soc.low, 3) if soc else None,
        "soc_high": _number(100 * soc.high, 3) if soc else None,
        "power_w": _number(measurement.pack_v * measurement.current_a, 1) if measurement else None,
        "charge_switch": snapshot.switches.charge,
        "discharge_switch": snapshot.switches.discharge,
        "charge_reasons": list(snapshot.charge_reasons),
        "discharge_reasons": list(snapshot.discharge_reasons),
        "balancing": sorted(cell + 1 for cell in snapshot.balancing.drained),
        "transfers": sorted([a + 1, b + 1] for a, b in snapshot.balancing.transfers),
        "outputs": sorted(snapshot.lines),
        "equipment": {name: name in snapshot.lines for name in equipment_of(pack)},
        "ratings": ratings_of(pack),
        **{name: round(value, 4) for name, value in totals._asdict().items()},
        "cycles": round(totals.cycles(pack.capacity_ah), 4),
        "calibration": vars(pack.calibration).copy(),
        **health_json(snapshot, pack),
    }


def health_json(snapshot: Snapshot, pack: Pack) -> dict[str, Any]:
    """Each `_sd` is a standard deviation."""
    gauge, health = snapshot.gauge, snapshot.health
    mohm, seen = 1000 * pack.reference_ohm * pack.strings, snapshot.measurement
    left_s = time_left_s(gauge, seen.current_a) if gauge and seen else (None, None)
    to_empty_s, to_full_s = (None if seconds is None else round(seconds) for seconds in left_s)
    return {
        "soh": round(100 * gauge.soh, 2) if gauge else None,
        "soh_sd": round(100 * gauge.soh_sd, 2) if gauge else None,
        "unavailable_percent": round(100 * gauge.unavailable, 1) if gauge else None,
        "energy_wh": round(gauge.energy_wh, 2) if gauge else None,
        "to_empty_s": to_empty_s,
        "to_full_s": to_full_s,
        "cell_capacity_ah": (health.capacity_ah / pack.strings).round(4).tolist(),
        "cell_capacity_sd_ah": (health.capacity_sd_ah / pack.strings).round(4).tolist(),
        "cell_resistance_mohm": (mohm * health.resistance).round(4).tolist(),
        "cell_resistance_sd_mohm": (mohm * health.resistance_sd).round(4).tolist(),
        "cell_findings": [finding._asdict() for finding in snapshot.findings.found],
        "cells_measured": list(snapshot.findings.measured),
    }


def _limits_json(limits: PowerLimits) -> dict[str, Any]:
    return {
        "charge": _limit_json(limits.charge),
        "charge_10s": _limit_json(limits.charge_10s),
        "discharge": _limit_json(limits.discharge),
        "discharge_10s": _limit_json(limits.discharge_10s),
        "charge_v": round(limits.charge_v, 3),
        "charge_v_reason": limits.charge_v_reason,
        "protective_v": round(limits.protective_v, 3),
        "idle_v": _number(limits.idle_v, 3),
    }


def _limit_json(limit: Limit) -> dict[str, Any]:
    amps, watts, reason, cell = limit
    return {"current_a": round(amps, 3), "power_w": round(watts, 1), "reason": reason, "cell": cell}


def _charging_json(snapshot: Snapshot) -> dict[str, Any]:
    charging, allowed = snapshot.charging, snapshot.limits.charge.current_a > 0
    return {
        "stage": charging.stage.value,
        "reason": charging.reason,
        "voltage_v": round(charging.voltage_v, 3),
        "ceiling_percent": charging.ceiling_percent,
        "full_due": charging.due,
        "force_charge": allowed and charging.low,
        "full_charge": allowed and charging.due is not None,
    }


def _number(value: float, digits: int) -> float | None:
    return round(value, digits) if math.isfinite(value) else None
