"""How times, SOC and events are put to people."""

from collections.abc import Sequence

from bms.control.snapshot import Event, Snapshot
from bms.estimation.soc import Soc
from bms.safety import Fault

# Standard deviations of the SOH, in points.
_MEASURED_SD, _SETTLED_SD = 7.0, 4.0


def clock_time(seconds: float) -> str:
    minutes, second = divmod(round(abs(seconds)), 60)
    return f"{'-' * (seconds <= -0.5)}{minutes // 60}:{minutes % 60:02}:{second:02}"


def soc_text(soc: Soc | None) -> str:
    if soc is None:
        return "unknown"
    return f"{100 * soc.value:.1f} % ({100 * soc.low:.1f} to {100 * soc.high:.1f})"


def fault_text(fault: Fault) -> str:
    effect = f"blocks {' and '.join(fault.blocks)}" if fault.blocks else "warning"
    return f"{fault.name} ({effect}{', locked' * fault.locked}): {fault.cause}"


def event_text(event: Event) -> str:
    if event.kind == "fault" and event.fault:
        return fault_text(event.fault)
    if event.kind == "release":
        return f"{event.text} released"
    return f"{event.kind}: {event.text}" if event.kind in ("state", "stage") else event.text


def soh_text(percent: float | None, sd: float | None) -> str:
    if percent is None or sd is None:
        return "unknown"
    if sd > _MEASURED_SD:
        return "not measured yet, which takes a deep cycle"
    return f"{percent:.1f} ± {2 * sd:.1f} %" + "; one deep cycle would settle it" * (
        sd > _SETTLED_SD
    )


def switch_text(closed: bool, reasons: Sequence[str]) -> str:
    why = ", ".join(reasons)
    if closed and reasons:
        return "precharging" if why == "precharge" else f"closed only as a diode bypass ({why})"
    return ("closed" if closed else "open") + f" ({why})" * bool(reasons)


def status_line(snapshot: Snapshot) -> str:
    parts = [snapshot.state.value, f"SOC {soc_text(snapshot.soc)}"]
    if measurement := snapshot.measurement:
        cell_v = measurement.cell_v
        parts.append(f"{measurement.pack_v:.2f} V, {measurement.current_a:+.2f} A")
        parts.append(f"cells {cell_v.min():.3f} to {cell_v.max():.3f} V")
    return ", ".join(parts)
