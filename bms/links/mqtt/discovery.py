"""The topics, and the entities that Home Assistant makes of them."""

import re
import zlib
from collections.abc import Iterator
from importlib.metadata import version
from typing import Any

from bms.control.charging import Stage
from bms.control.lifecycle import State
from bms.links.status import equipment_of
from bms.links.wishes import ranges
from bms.safety import BOTH
from bms.settings.links import Mqtt
from bms.settings.pack import Pack

_Entity = tuple[str, str, dict[str, Any]]
# Key, name, path in the state, device class, unit and decimals.
_SENSORS = [
    ("soc", "State of charge", "soc", "battery", "%", 1),
    ("soc_low", "State of charge, at least", "soc_low", None, "%", 1),
    ("soc_high", "State of charge, at most", "soc_high", None, "%", 1),
    ("soh", "State of health", "soh", None, "%", 0),
    ("voltage", "Voltage", "pack_v", "voltage", "V", 2),
    ("current", "Current", "current_a", "current", "A", 2),
    ("power", "Power", "power_w", "power", "W", 0),
    ("lowest_cell", "Lowest cell", "lowest_cell_v", "voltage", "V", 3),
    ("highest_cell", "Highest cell", "highest_cell_v", "voltage", "V", 3),
    ("cell_spread", "Cell spread", "cell_spread_v", "voltage", "V", 3),
    ("energy_left", "Energy left", "energy_wh", "energy_storage", "Wh", 0),
    ("energy_in", "Energy in", "charged_wh", "energy", "Wh", 0),
    ("energy_out", "Energy out", "discharged_wh", "energy", "Wh", 0),
    ("cycles", "Cycles", "cycles", None, None, 1),
    ("to_empty", "Time to empty", "to_empty_s", "duration", "s", 0),
    ("to_full", "Time to full", "to_full_s", "duration", "s", 0),
    ("charge_limit", "Charge limit", "limits.charge.current_a", "current", "A", 1),
    ("discharge_limit", "Discharge limit", "limits.discharge.current_a", "current", "A", 1),
    ("charge_voltage", "Charge voltage", "limits.charge_v", "voltage", "V", 1),
    ("charge_ceiling", "Charge ceiling", "charging.ceiling_percent", None, "%", 0),
]
_REASONS = [
    ("charge_limit_reason", "Charge limit reason", "limits.charge.reason"),
    ("discharge_limit_reason", "Discharge limit reason", "limits.discharge.reason"),
    ("charge_voltage_reason", "Charge voltage reason", "limits.charge_v_reason"),
    ("stage_reason", "Charge stage reason", "charging.reason"),
]
# These need no measurement, and matter most when there is none.
_SHOWN_WHILE_STALE = ("state", "fault", "faults")
# A full pack is no fault.
_FAULTS = (
    "((value_json.faults + value_json.brief_faults) | rejectattr('name', 'eq', 'soc_high') | list)"
)
# Stale though it has had readings. A loop that hangs raises no fault to say so.
_BLIND = "(value_json.stale and value_json.cell_v)"
_TOTALS = ("energy_in", "energy_out", "cycles")
_CONTROLS = ("switch", "number")
_AMPS = {"device_class": "current", "unit_of_measurement": "A", "step": 0.1}
_NUMBERS: dict[str, tuple[str, dict[str, Any]]] = {
    "charge_a": ("Charge at most", _AMPS),
    "discharge_a": ("Discharge at most", _AMPS),
    "ceiling_percent": ("Charge up to", {"unit_of_measurement": "%", "step": 1}),
}


def pack_id(name: str, settings: Mqtt, simulated: bool) -> str:
    """A simulation has its own, so that it never adds to a real pack's statistics."""
    plain = re.sub(r"[^A-Za-z0-9_-]+", "_", name)
    if not name.isascii():
        plain += f"{zlib.crc32(name.encode()):08x}"
    return (settings.id or plain) + "-sim" * simulated


def configs(pack: Pack, settings: Mqtt, node: str, thermistors: int) -> dict[str, Any]:
    """By topic. None deletes an entity that earlier settings may have left."""
    release = version("cellwarden")
    common = {
        "state_topic": f"bms/{node}/state",
        "device": {
            "identifiers": [f"cellwarden_{node}"],
            "name": pack.name,
            "model": f"Cellwarden, {pack.cells} cells, {pack.capacity_ah:g} Ah",
            "sw_version": release,
        },
        "origin": {"name": "Cellwarden", "sw_version": release},
    }
    topics: dict[str, Any] = {}
    entities = [*_sensors(pack.cells, thermistors), *_states(node)]
    entities += [*_charging(pack), *_numbers(pack, node), *_equipment(pack)]
    for component, key, config in entities:
        if component not in _CONTROLS:
            config["expire_after"] = round(3 * settings.period_s) + 5
        config |= _availability(node, key in _SHOWN_WHILE_STALE)
        wanted = component not in _CONTROLS or settings.allow_writes
        topics[f"{settings.discovery_prefix}/{component}/{node}/{key}/config"] = (
            config | common | {"unique_id": f"cellwarden_{node}_{key}"} if wanted else None
        )
    return topics


def is_ours(config: bytes, node: str) -> bool:
    """An owner may have added entities of their own under our node."""
    return f'"unique_id": "cellwarden_{node}_'.encode() in config and b'"Cellwarden"' in config


def _availability(node: str, while_stale: bool) -> dict[str, Any]:
    topic = f"bms/{node}/availability"
    if not while_stale:
        return {"availability_topic": topic}
    stale = {
        "topic": f"bms/{node}/state",
        "value_template": "{{ 'online' if value_json.stale else 'offline' }}",
    }
    return {"availability": [{"topic": topic}, stale], "availability_mode": "any"}


def _sensors(cells: int, thermistors: int) -> Iterator[_Entity]:
    rows = _SENSORS + [
        (f"cell_{n + 1}", f"Cell {n + 1}", f"cell_v[{n}]", "voltage", "V", 3) for n in range(cells)
    ]
    rows += [
        (f"temp_{n + 1}", f"Temperature {n + 1}", f"temperature_c[{n}]", "temperature", "°C", 1)
        for n in range(thermistors)
    ]
    for key, name, path, kind, unit, decimals in rows:
        # The lists are empty until the first measurement.
        config = _shows(name, f"value_json.{path}" + " | default(none)" * ("[" in path)) | {
            "device_class": kind,
            "unit_of_measurement": unit,
            "state_class": "total_increasing" if key in _TOTALS else "measurement",
            "suggested_display_precision": decimals,
        }
        yield "sensor", key, {k: v for k, v in config.items() if v is not None}


def _states(node: str) -> Iterator[_Entity]:
    states = {"device_class": "enum", "options": [state.value for state in State]}
    yield "sensor", "state", _shows("State", "value_json.state") | states
    names = f"({_FAULTS} | map(attribute='name') | join(', '))[:250]"
    names += f" or ('stale data' if {_BLIND} else 'no fault')"
    yield "sensor", "faults", _shows("Faults", names)
    blocked = _on_if("Fault", f"{_FAULTS} | selectattr('blocks') | list or {_BLIND}")
    # By the time an automation runs, the other sensor may have lost a brief fault's name.
    blocked["json_attributes_topic"] = f"bms/{node}/state"
    blocked["json_attributes_template"] = f"{{{{ dict(faults={names}) | tojson }}}}"
    yield "binary_sensor", "fault", blocked | {"device_class": "problem"}
    named = _on_if("Bad cell", "value_json.cell_findings") | {"device_class": "problem"}
    named["json_attributes_topic"] = f"bms/{node}/state"
    both = "findings=value_json.cell_findings, measured=value_json.cells_measured"
    named["json_attributes_template"] = f"{{{{ dict({both}) | tojson }}}}"
    yield "binary_sensor", "bad_cell", named
    yield "binary_sensor", "balancing", _on_if("Balancing", "value_json.balancing")
    for way in BOTH:
        closed = _on_if(f"{way.title()} switch", f"value_json.{way}_switch")
        yield "binary_sensor", f"{way}_switch", closed
        allowed = _on_if(f"Allow {way}", f"'{way}' not in value_json.held")
        yield "switch", f"allow_{way}", allowed | {"command_topic": f"bms/{node}/set/{way}"}


def _charging(pack: Pack) -> Iterator[_Entity]:
    stages = {"device_class": "enum", "options": [stage.value for stage in Stage]}
    yield "sensor", "charge_stage", _shows("Charge stage", "value_json.charging.stage") | stages
    for key, name, path in _REASONS:
        yield "sensor", key, _shows(name, f"value_json.{path}")
    for key, name in (("force_charge", "Forced charge"), ("full_charge", "Full charge")):
        yield "binary_sensor", key, _on_if(f"{name} requested", f"value_json.charging.{key}")
    for link in pack.links.inverters:
        heard = _on_if(f"Inverter on {link.upper()}", f"value_json.inverter.{link}.heard")
        yield "binary_sensor", f"inverter_{link}", heard | {"device_class": "connectivity"}


def _equipment(pack: Pack) -> Iterator[_Entity]:
    for key in equipment_of(pack):
        on = _on_if(key.replace("_", " ").capitalize(), f"value_json.equipment.{key}")
        yield "binary_sensor", key, on


def _numbers(pack: Pack, node: str) -> Iterator[_Entity]:
    for key, (least, own, _) in ranges(pack).items():
        name, kind = _NUMBERS[key]
        # A saved wish may lie above a limit that the pack file has lowered since.
        value = f"[value_json.wishes.get('mqtt', {{}}).get('{key}', {own}), {own}] | min"
        box = {"command_topic": f"bms/{node}/set/{key}", "min": least, "max": own, "mode": "box"}
        yield "number", key, _shows(name, value) | kind | box


def _shows(name: str, expression: str) -> dict[str, Any]:
    return {"name": name, "value_template": f"{{{{ {expression} }}}}"}


def _on_if(name: str, condition: str) -> dict[str, Any]:
    return _shows(name, f"'ON' if {condition} else 'OFF'")
