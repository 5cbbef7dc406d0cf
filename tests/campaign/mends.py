"""Safeguards that the campaign must miss when they are taken out.

Each gives the patches that take it out, and says which runs it can bear on at all.
"""

import math
from collections.abc import Callable
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from typing import NamedTuple
from unittest.mock import patch

from bms.control import controller
from bms.control.auxiliaries import thermal
from bms.control.balancing.bleeding import Bleeding
from bms.control.charging import limits
from bms.diagnostics import bleed_check, detectors, frozen, open_wire, pulses, stuck_fet
from bms.safety import Protection
from bms.settings.window import Window


class Mend(NamedTuple):
    patches: Callable
    bears_on: Callable = lambda pack, life: True
    settings: Callable = lambda pack: pack


def _nothing(*arguments):
    return None


def _bleeding_hides():
    yield patch.object(Protection, "is_pending", _nothing)
    yield patch.object(Bleeding, "follow", _nothing)


def _told_otherwise(parts, change):
    """Those parts of the BMS are not told the truth, and the simulator is."""

    def told(module, name):
        real = getattr(module, name)
        return patch.object(module, name, lambda pack, *more: real(change(pack), *more))

    return lambda: [told(*part) for part in parts]


def _trip_by_rating(pack):
    return replace(
        pack, limits=pack.limits.model_copy(update={"charge_max_a": 2 * pack.rated_current_a})
    )


def _one_stretch():
    judge = bleed_check.BleedCheck._judge
    yield patch.object(bleed_check, "_UNEVEN", 0)
    yield patch.object(
        bleed_check.BleedCheck, "_judge", lambda *given: judge(*given) or judge(*given)
    )


def _no_probe():
    def convict(check, now_s, measurement):
        shows = check._charge_that_shows(measurement)
        check._frozen |= abs(check._moved) > min(max(shows, 0.005), 0.05)
        return frozen.Probe.NONE

    yield patch.object(frozen.FrozenReadings, "_choose_probe", convict)


def _still_heater_is_frozen():
    heater, update = [False], frozen.FrozenReadings.update
    follow = thermal._Answers.update

    def note(answers, *given):
        follow(answers, *given)
        heater[0] = answers._still_s >= 120
        return True

    yield patch.object(thermal._Answers, "update", note)
    yield patch.object(frozen.FrozenReadings, "update", lambda *given: update(*given) or heater[0])


def _taper_is_excused():
    update, first_a = frozen.FrozenReadings.update, {}

    def excusing(check, now_s, measurement):
        began_a = first_a.setdefault(measurement.cell_v.tobytes(), measurement.current_a)
        if 0 < measurement.current_a < 0.95 * began_a and check.probe is frozen.Probe.NONE:
            check._moved = 0.0
            check._last_s = now_s
        return update(check, now_s, measurement)

    yield patch.object(frozen.FrozenReadings, "update", excusing)


def _no_trickle_check():
    yield patch.object(stuck_fet._Trickle, "update", _nothing)
    yield patch.object(stuck_fet._Overcharge, "update", _nothing)


def _heated(pack, life):
    return pack.gpio.heater is not None


def _with(*failures):
    return lambda pack, life: life["description"] in failures


MENDS = {
    "bleeding-hides-overvoltage": Mend(
        _bleeding_hides, lambda pack, life: pack.balancing.method == "passive"
    ),
    "charge-trip-follows-discharge": Mend(
        list,
        lambda pack, life: (
            life["description"].endswith("charger")
            and 2 * pack.rated_current_a > Window.of(pack.cell, pack).charge_a
        ),
        _trip_by_rating,
    ),
    "cold-and-empty": Mend(
        _told_otherwise(
            [(controller, "Auxiliaries")],
            lambda pack: replace(
                pack, thermal=pack.thermal.model_copy(update={"heater_supply": None})
            ),
        ),
        lambda pack, life: pack.thermal.heater_supply == "external",
    ),
    "false-bleed-stuck": Mend(_one_stretch),
    "false-frozen-plateau": Mend(_no_probe),
    "false-frozen-weak-heater": Mend(_still_heater_is_frozen, _heated),
    "false-open-wire": Mend(lambda: [patch.object(open_wire, "_OPPOSED_V", -math.inf)]),
    "frozen-then-eased": Mend(_taper_is_excused, _with("frozen_readings")),
    "full-current-after-deep-discharge": Mend(
        lambda: [patch.object(limits, "_RECOVERY_C_RATE", 99)]
    ),
    "heater-stops-short": Mend(
        lambda: [patch.object(thermal, "_band", lambda on_c, off_c, floor_c: (on_c, off_c))],
        _heated,
    ),
    "own-draw-through-shunt": Mend(
        _told_otherwise(
            [(controller, "safety_limits"), (detectors, "StuckFet")],
            lambda pack: replace(pack, host_draw_w=0.0),
        ),
        lambda pack, life: pack.host_through_shunt,
    ),
    "pulsed-overcurrent": Mend(
        lambda: [patch.object(pulses.Pulses, "update", lambda *given: {})],
        _with("pulsed_charger", "pulsed_load"),
    ),
    "shorted-switch-trickle": Mend(
        _no_trickle_check, _with("charge_switch_shorted", "discharge_switch_shorted")
    ),
}


@contextmanager
def without(name, pack):
    """Yields the pack to run. With no name, nothing is taken out."""
    mend = MENDS[name] if name else Mend(list)
    with ExitStack() as patches:
        for each in mend.patches():
            patches.enter_context(each)
        yield mend.settings(pack)
