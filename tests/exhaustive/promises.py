"""What the kernel promises, said from the events alone. Each function raises Broken."""

from typing import NamedTuple

from bms.safety.rule import BOTH, Recovery
from hal.front_end import Trip
from hal.lines import Output
from tests.exhaustive.model import BYPASS_A, CLEAR, CONSENT_TICKS, FORGET_TICKS, RESTART, Hold, Tick


class Broken(Exception):  # noqa: N818
    pass


class Past(NamedTuple):
    """Of one rule."""

    active: bool = False
    locked: bool = False
    # Whether the reading was beyond the trip, or back inside, in the tick before.
    beyond: bool = False
    back: bool = False
    # For how many more ticks a return would be a retry, and a person's consent lasts.
    probation: int = 0
    consent: int = 0
    # An over-current's load has not been seen to go.
    loaded: bool = False


class Witnessed(NamedTuple):
    rules: tuple[Past, ...]
    held: tuple[str, ...] = ()


def require(holds, promise):
    if not holds:
        raise Broken(promise)


def follow(model, witnessed, event):
    """Call it after the model has played the event."""
    faults = {fault.name: fault for fault in model.kernel.protection.faults}
    rules = []
    for number, (rule, past) in enumerate(zip(model.rules, witnessed.rules, strict=True)):
        active = rule.name in faults
        now = past._replace(active=active, locked=active and faults[rule.name].locked)
        if isinstance(event, Tick):
            word = event.readings[number] if event.readings else "unknown"
            now = _after_tick(rule, past, now, word, event, model.before)
        elif event == CLEAR:
            now = _after_clear(rule, past, now)
        else:
            require(now == past, f"{rule.name} is not as it was before the {event}")
            if event == RESTART:
                now = now._replace(beyond=False, back=False, consent=0)
        rules.append(now)
    held = event.directions if isinstance(event, Hold) else witnessed.held
    witnessed = Witnessed(tuple(rules), held)
    if isinstance(event, Tick):
        _check_switches(model, witnessed, event, model.before)
    return witnessed


def _after_tick(rule, past, now, word, tick, switches):
    tripped = tick.trip is not None and tick.trip == rule.hardware
    back, probation = word == "inside" and not tripped, max(past.probation - 1, 0)
    loaded = past.loaded and tick.current_a <= 0
    if loaded and tick.readings and not (tick.load or switches.charge):
        loaded = False
    if (tripped or (past.beyond and word == "beyond")) and not past.consent:
        require(now.active, f"{rule.name} is due and not raised")
    if past.locked:
        require(now.locked, f"{rule.name} has unlocked itself")
    if past.active and not now.active:
        require(past.back and back, f"{rule.name} is released before its cause has gone")
        require(not loaded, f"{rule.name} is released before its load has gone")
        probation = FORGET_TICKS - 1
    if now.active and not past.active:
        require(tripped or (past.beyond and word == "beyond"), f"{rule.name} is raised for nothing")
        retried = rule.recovery is Recovery.RETRY and past.probation
        if retried or rule.recovery in (Recovery.MANUAL, Recovery.CONSENT):
            require(now.locked, f"{rule.name} should have locked")
        loaded, probation = rule.hardware is Trip.OVERCURRENT and tick.current_a <= 0, 0
    beyond = past.beyond if word == "unknown" else word == "beyond"
    return now._replace(
        beyond=beyond and not (now.active or past.consent),
        back=back and now.active,
        probation=probation if rule.recovery is Recovery.RETRY else 0,
        consent=0 if word == "inside" else max(past.consent - 1, 0),
        loaded=loaded,
    )


def _after_clear(rule, past, now):
    require(not now.locked, f"{rule.name} is still locked")
    if rule.recovery is Recovery.CONSENT and past.locked:
        return now._replace(consent=CONSENT_TICKS, back=False)
    require(now.active == past.active, f"clearing has ended {rule.name}, whatever its cause does")
    return now._replace(loaded=False)


def _check_switches(model, witnessed, tick, before):
    blocked, doubted = set(witnessed.held), set()
    for rule, past in zip(model.rules, witnessed.rules, strict=True):
        blocked.update(rule.blocks if past.active else ())
        doubted.update(rule.blocks if past.beyond else ())
    for way, other, sign in (("charge", "discharge", -1), ("discharge", "charge", 1)):
        closed, was_closed = getattr(model.chip.switches, way), getattr(before, way)
        diode = model.limits.diode_bypass_a and sign * tick.current_a > BYPASS_A
        if not closed or (diode and other not in blocked | doubted):
            continue
        if not was_closed:
            require(tick.readings, f"{way} closes without a measurement")
            require(way not in doubted, f"{way} closes while a trip time is running")
        # Nothing can open a switch with a write that is lost.
        if not (was_closed and tick.write == "lost"):
            require(way not in blocked, f"{way} is closed against a fault or a hold")
    if blocked == set(BOTH):
        require(Output.CONTACTOR not in model.lines, "the contactor is on with both blocked")
    if "discharge" in blocked:
        require(Output.PRECHARGE not in model.lines, "it precharges with discharge blocked")
