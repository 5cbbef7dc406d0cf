"""From a pack's settings to the record that the safety kernel is given."""

from dataclasses import fields

from bms.safety import BOTH, Rule, SafetyLimits
from bms.safety.limits import Precharge
from bms.safety.rule import above, below
from bms.safety.signals import BY_NAME
from bms.settings.pack import Pack
from bms.settings.rules import OwnRule

# The share of the short-circuit trip that the last of a precharge's gap may drive as an inrush.
_INRUSH_SHARE = 0.7


def safety_limits(pack: Pack) -> SafetyLimits:
    names = {field.name for field in fields(SafetyLimits)}
    return SafetyLimits(
        **pack.limits.model_dump(include=names),
        **pack.switches.model_dump(include=names),
        series=pack.series,
        rest_current_a=pack.soc.rest_current_a,
        stuck_fet_a=max(pack.capacity_ah / 50, 2 * pack.soc.rest_current_a),
        host_w=pack.host_draw_w * pack.host_through_shunt,
        lines=frozenset(pack.gpio.pins),
        precharge=_precharge(pack),
        own_rules=tuple(_own_rule(rule, pack) for rule in pack.rules),
        thermistor_names=pack.thermistor_names,
    )


def _precharge(pack: Pack) -> Precharge | None:
    if pack.precharge is None:
        return None
    # The sensor's offset and noise, and the host, may well be more than the resistor passes.
    host_a = pack.host_draw_w * pack.host_through_shunt / (pack.series * pack.cell.empty_v)
    return Precharge(
        **pack.precharge.model_dump(include=set(Precharge._fields)),
        error_a=2 * pack.soc.current_offset_a + host_a,
        inrush_v=_INRUSH_SHARE * pack.limits.short_circuit_a * pack.least_ohm,
        by_chip=pack.predischarge is not None,
        by_voltage=pack.precharge_by_voltage,
    )


def _own_rule(given: OwnRule, pack: Pack) -> Rule:
    trip, release = (below, above) if given.above is None else (above, below)
    gone_s = pack.limits.release_delay_s if given.release_delay_s is None else given.release_delay_s
    return Rule(
        given.name,
        BY_NAME[given.watch],
        trip(given.level, given.delay_s),
        release(given.release_level, gone_s),
        tuple(direction for direction in BOTH if direction in given.blocks),
        own=True,
    )
