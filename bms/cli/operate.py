"""`bms status`, `clear`, `on`, `set-soc` and `forget-cell`."""

import json
from pathlib import Path
from typing import Any

from bms.cli.charging import charging_rows
from bms.fault_names import SWITCHES_UNSURE, Name
from bms.links.cell_findings import cell_health_text
from bms.links.meanings import is_notice
from bms.progress import warn_unsafe
from bms.service.client import command
from bms.wording import soh_text, switch_text

_RELOAD_S = 60.0


def status(given: Path | None, as_json: bool) -> None:
    reply = command(given, "status")
    print(json.dumps(reply) if as_json else _status_text(reply))


def clear(given: Path | None) -> None:
    locked = [fault["name"] for fault in command(given, "status")["faults"] if fault["locked"]]
    reply = command(given, "clear")
    if locked:
        print(f"Unlocked {', '.join(locked)}. A fault releases once its cause has gone.")
    else:
        print("Nothing was locked.")
    print(_switches_text(reply))
    _warn_if_unsaved(reply)


def on(given: Path | None) -> None:
    reply = command(given, "on")
    print(_switches_text(reply))
    _warn_if_unsaved(reply)


def reload(given: Path | None) -> None:
    reply = command(given, "reload", timeout_s=_RELOAD_S)
    print(reply["outcome"])
    warn_unsafe(reply["source"], reply["warnings"])


def tell(given: Path | None, name: str, **arguments: float) -> None:
    reply = command(given, name, **arguments)
    print(reply["outcome"])
    if any(fault["name"] == Name.STORAGE_FAILED for fault in reply["faults"]):
        print("The BMS cannot save its state, so a restart may undo this. See `bms status`.")


def _warn_if_unsaved(reply: dict[str, Any]) -> None:
    if cause := reply.get("unsaved"):
        print(f"The BMS could not save this, so a restart may undo it: {cause}.")


def _switches_text(reply: dict[str, Any]) -> str:
    lines = []
    for direction in ("charge", "discharge"):
        text = switch_text(reply[f"{direction}_switch"], reply[f"{direction}_reasons"])
        lines.append(f"{direction.title():<13} {text}")
    if any(fault["name"] in SWITCHES_UNSURE for fault in reply["faults"]):
        lines.append("The switches may still be closed. Turn the charger and the loads off.")
    return "\n".join(lines)


def _status_text(reply: dict[str, Any]) -> str:
    def numbers(values: list[float | None], digits: int) -> str:
        return " ".join("?" if value is None else f"{value:.{digits}f}" for value in values) or "?"

    stale = f", STALE: no valid measurement for {reply['age_s']:.0f} s" * reply["stale"]
    loop = reply["loop"]
    soc, low, high = (numbers([reply[key]], 1) for key in ("soc", "soc_low", "soc_high"))
    rows = [
        ("Pack", reply["pack"] + " (simulated)" * reply["simulated"]),
        ("State", reply["state"] + stale),
        ("SOC", f"{soc} % ({low} to {high})"),
        ("Terminals", f"{numbers([reply['pack_v']], 2)} V, {numbers([reply['current_a']], 2)} A"),
        ("Cells", f"{numbers(reply['cell_v'], 3)} V"),
        ("Temperatures", f"{numbers(reply['temperature_c'], 1)} °C"),
        ("Balancing", " ".join(map(str, reply["balancing"])) or "none"),
        ("Charged", f"{reply['charged_ah']:.2f} Ah, {reply['charged_wh']:.0f} Wh"),
        ("Discharged", f"{reply['discharged_ah']:.2f} Ah, {reply['discharged_wh']:.0f} Wh"),
        ("Full cycles", f"{reply['cycles']:.2f}"),
        ("SOH", soh_text(reply["soh"], reply["soh_sd"])),
        ("Cell health", cell_health_text(reply) if "cell_findings" in reply else "?"),
        ("Energy left", f"{numbers([reply['energy_wh']], 0)} Wh"),
        (
            "Cycle time",
            f"{1000 * loop['cycle_time_s']:.1f} ms, at most "
            f"{1000 * loop['longest_cycle_s']:.1f}; "
            f"{loop['late_cycles']} of {loop['cycles']} late, {loop['overruns']} overruns",
        ),
    ]
    rows += [
        (f"Time to {end}", f"{reply[f'to_{end}_s'] / 60:.0f} min")
        for end in ("empty", "full")
        if reply[f"to_{end}_s"] is not None
    ]
    for name, title in (("charge", "May charge"), ("discharge", "May discharge")):
        steady, peak = (reply["limits"][key] for key in (name, f"{name}_10s"))
        rows.append(
            (
                title,
                f"{steady['current_a']:.1f} A ({steady['reason']}); "
                f"{peak['current_a']:.1f} A for 10 s ({peak['reason']})",
            )
        )
    rows.append(
        ("CVL", f"{reply['limits']['charge_v']:.2f} V ({reply['limits']['charge_v_reason']})")
    )
    rows += charging_rows(reply)
    for name, active in reply.get("equipment", {}).items():
        words = ("open", "closed") if name.endswith("contactor") else ("off", "on")
        rows.append((name.replace("_", " ").capitalize(), words[active]))
    for fault in reply["faults"]:
        kind = "Locked" if fault["locked"] else "Fault" if fault["blocks"] else "Warning"
        kind = "Note" if is_notice(fault) else kind
        rows.append((kind, f"{fault['name']}: {fault['cause']}"))
    return "\n".join([*(f"{name:<13} {value}" for name, value in rows), _switches_text(reply)])
