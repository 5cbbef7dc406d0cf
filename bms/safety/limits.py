"""All that the kernel is told of a pack."""

from dataclasses import dataclass
from typing import NamedTuple

from bms.safety.rule import Rule


class Precharge(NamedTuple):
    resistor_ohm: float
    gap_percent: float
    timeout_s: float
    tries: int
    # The current sensor's error, and the voltage gap whose inrush would near the chip's trip.
    error_a: float
    inrush_v: float
    # Whether the front end switches the resistor, or else only tells when the load is charged.
    by_chip: bool = False
    by_voltage: bool = False


@dataclass(frozen=True)
class SafetyLimits:
    # As in the pack file's [limits].
    cell_max_v: float
    cell_max_release_v: float
    cell_max_delay_s: float
    cell_min_v: float
    cell_min_release_v: float
    cell_min_delay_s: float
    deep_discharge_v: float
    cell_spread_v: float
    pack_max_v: float | None
    pack_min_v: float | None
    charge_max_a: float
    charge_delay_s: float
    discharge_max_a: float
    discharge_delay_s: float
    short_circuit_a: float
    charge_min_c: float
    charge_max_c: float
    discharge_min_c: float
    discharge_max_c: float
    temperature_delay_s: float
    temperature_hysteresis_c: float
    temperature_rise_c_per_s: float
    soc_low_percent: float
    soc_high_percent: float
    measurement_timeout_s: float
    release_delay_s: float
    retry_delay_s: float
    retries: int
    # As in its [switches].
    diode_bypass_a: float | None
    insulation_blocks: bool
    wait_for_load: bool

    series: int
    # Less current is no charger. More than the second through an open FET shows it stuck on.
    rest_current_a: float
    stuck_fet_a: float
    # What the host draws through the shunt, which passes no switch.
    host_w: float
    # The names of the GPIO lines that are fitted.
    lines: frozenset[str]
    precharge: Precharge | None
    own_rules: tuple[Rule, ...]
    # Empty where counting them is enough.
    thermistor_names: tuple[str, ...] = ()
