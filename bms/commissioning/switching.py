"""The steps that try what the board does. Each returns what it found, or raises FailedError."""

from bms.commissioning.sensing import usual_v
from bms.commissioning.session import FailedError, Session, SkippedError
from bms.commissioning.technician import Job, Request
from bms.control.snapshot import Snapshot
from bms.settings.calibration import Corrections
from bms.settings.chip import trip_ranges
from bms.wording import fault_text
from drivers.families import FAMILY_OF
from hal.errors import HardwareError, SoftShutdownError
from hal.front_end import Measurement, Trip
from hal.lines import SPARES, Input, Output

# The ladder's own spread, and the chip's reading, must not blur a test point.
_CLEAR_V, _READING_V = 0.1, 0.05
# Across both FETs, under a small load: closed, and through a body diode.
_CLOSED_V, _DIODE_V = 0.15, 1.5
_SILENT_S = 13.0
_PLAIN_OUTPUTS = (
    Output.HEATER, Output.FAN, Output.LED, Output.BUZZER, Output.CHARGE_ALLOWED, *sorted(SPARES),
)  # fmt: skip
_PLAIN_INPUTS = (Input.INTERLOCK, Input.INSULATION)
_LOAD = "Put 10 kΩ across the board's pack terminals, before any contactor, and nothing else."
_ACROSS = "Measure across both FETs together, from their battery end to their terminal. Volts:"


def voltage_trips(session: Session) -> str:
    """With the host only watching, so that it is the chip that trips."""
    found = [_trip(session, Trip.OVERVOLTAGE, 1), _trip(session, Trip.UNDERVOLTAGE, -1)]
    return " ".join(found)


def _trip(session: Session, trip: Trip, sign: int) -> str:
    pack, modules = session.pack, len(session.afe.modules)
    span = trip_ranges(pack, session.afe)[trip]
    near_v, far_v = (span.lowest, span.highest)[::sign]

    def worst_v() -> float:
        cell_v = Corrections(pack).measurement(session.measurement()).cell_v
        return sign * float((sign * cell_v).max())

    def everywhere(seen: Measurement) -> bool:
        return trip in seen.trips and (modules == 1 or seen.tripped_in.count("module") == modules)

    session.program()
    with session.afterwards(*_supply(usual_v(pack))):
        session.do(*_supply(pack.series * (near_v - sign * _CLEAR_V)))
        early = session.watch(lambda seen: trip in seen.trips, span.longest_s + 2)
        before_v = worst_v()
        session.do(*_supply(pack.series * (far_v + sign * _CLEAR_V)))
        tripped, after_v = session.watch(everywhere, span.longest_s + 4), worst_v()
    if early and sign * (before_v - near_v) < -_READING_V:
        raise FailedError(f"The chip tripped on {trip} at {before_v:.3f} V, before {near_v:.3f} V.")
    if early or (not tripped and sign * (after_v - far_v) < 0):
        raise SkippedError("The supply was not at the voltage that was asked for.")
    if not tripped:
        raise FailedError(f"The chip did not trip on {trip} at {after_v:.3f} V. Do not use it.")
    return f"The chip trips on {trip} between {before_v:.2f} and {after_v:.2f} V."


def _supply(volts: float) -> Request:
    return Request(f"Set the supply to {volts:.1f} V.", Job.SUPPLY, round(volts, 1))


def switches(session: Session) -> str:
    session.do(_LOAD, Job.LOAD)
    half_v = session.program().pack_v / 2
    with session.running() as hold:
        _require_closed(session, hold(()))
        _try_contactors(session, closed=True)
        hold(("charge",))
        charge_v = abs(session.read(f"The charge FET should be open. {_ACROSS}", Job.SWITCHES_V))
        hold(("charge", "discharge"))
        both_v = abs(session.read(f"Both FETs should be open. {_ACROSS}", Job.SWITCHES_V))
        _try_contactors(session, closed=False)
    stuck = ["charge"] * (charge_v < _CLOSED_V) + ["discharge"] * (both_v < half_v)
    if stuck:
        raise FailedError(
            f"The {' and the '.join(stuck)} FET does not open: it is shorted, its gate is stuck, "
            "or something bridges it. Connect no cells."
        )
    if charge_v > _DIODE_V:
        raise FailedError("The discharge FET opens with the charge FET. Their gates are swapped.")
    return f"Both FETs close. Open, they hold {charge_v:.2f} V in the diode, and {both_v:.1f} V."


def _require_closed(session: Session, snapshot: Snapshot) -> None:
    if reasons := dict.fromkeys(snapshot.charge_reasons + snapshot.discharge_reasons):
        faults = "; ".join(fault_text(fault) for fault in snapshot.faults if fault.blocks)
        raise FailedError(f"The BMS does not close its switches: {faults or ', '.join(reasons)}.")
    volts = abs(session.read(f"Both FETs should be closed. {_ACROSS}", Job.SWITCHES_V))
    if volts > _CLOSED_V:
        which = "discharge" if volts > _DIODE_V else "charge"
        raise FailedError(f"The {which} FET does not close. Check its gate and its driver.")


def _try_contactors(session: Session, closed: bool) -> None:
    for name in (Output.CONTACTOR, Output.CHARGE_CONTACTOR):
        words = name.replace("_", " ")
        fitted = name in session.lines.outputs
        if fitted and session.confirm(f"Is the {words} closed?", Job.IS_ON, name) != closed:
            cause = "close: check its coil" if closed else "open: it is welded, or wired active low"
            raise FailedError(f"The {words} does not {cause}.")


def has_watchdog(session: Session) -> bool:
    return FAMILY_OF[session.afe.chip].has_watchdog or Output.HEARTBEAT in session.lines.outputs


def dead_host(session: Session) -> str:
    session.do(_LOAD, Job.LOAD)
    half_v = session.program().pack_v / 2
    with session.running() as hold:
        _require_closed(session, hold(()))
        session.technician.tell(f"The host now falls silent for {_SILENT_S:g} s.")
        session.fall_silent()
        session.wait(_SILENT_S)
        beats = Output.HEARTBEAT in session.lines.outputs
        question = "Is the watchdog's relay still closed?"
        if beats and session.confirm(question, Job.IS_ON, Output.HEARTBEAT):
            raise FailedError("The watchdog's relay stays closed without a heartbeat.")
        by_chip = FAMILY_OF[session.afe.chip].has_watchdog
        if by_chip and abs(session.read(_ACROSS, Job.SWITCHES_V)) < half_v:
            raise FailedError("The discharge FET does not open behind a dead host.")
    return "The pack turns itself off behind a dead host."


def has_lines(session: Session) -> bool:
    return any(name in session.pack.gpio.pins for name in (*_PLAIN_OUTPUTS, *_PLAIN_INPUTS))


def lines(session: Session) -> str:
    outputs = [name for name in _PLAIN_OUTPUTS if name in session.lines.outputs]
    inputs = [name for name in _PLAIN_INPUTS if name in session.lines.inputs]
    for name in outputs:
        question = f"Is `{name}` on? If it has no supply yet, measure its driver's output."
        for active in (True, False):
            session.lines.outputs[name].set(active)
            if session.confirm(question, Job.IS_ON, name) != active:
                raise FailedError(
                    f"`{name}` does not turn {'on' if active else 'off'}. Check its pin, and "
                    "[gpio] active_low."
                )
    for contact in inputs:
        was_closed = session.lines.inputs[contact].get()
        with session.afterwards("Close it again.", Job.CLOSE_INPUT, contact):
            session.do(f"Open the contact of `{contact}`.", Job.OPEN_INPUT, contact)
            still_closed = session.lines.inputs[contact].get()
        if still_closed or not was_closed:
            raise FailedError(
                f"`{contact}` does not follow its contact. Check its pin and active_low."
            )
    return f"{', '.join([*outputs, *inputs])}: each works."


def can_wake(session: Session) -> bool:
    return not any(FAMILY_OF[m.chip].wake_pin in m.thermistors for m in session.afe.modules)


def ship_mode(session: Session) -> str:
    session.program()
    session.fall_silent()
    try:
        session.front_end.ship()
    except SoftShutdownError as error:
        session.reached = False
        raise FailedError(f"{error} Take all but the 10 kΩ off the terminals.") from None
    session.reached, by_line = False, session.wires.boot is not None
    if not by_line:
        session.do("The chip is in ship mode. Press its wake button.", Job.WAKE)
    session.wait(1.0)
    means = "[gpio] boot" if by_line else "its button"
    try:
        session.program()
    except HardwareError as error:
        raise FailedError(f"The chip does not wake by {means}. {error}") from None
    return f"The chip enters ship mode, and wakes by {means}."
