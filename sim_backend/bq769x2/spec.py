"""What one emulated chip is like, and how it is wired."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Quirks:
    """Behaviour that TI's documents leave open. A driver must be right either way."""

    holds_survive_config_update: bool = False
    faults_survive_config_update: bool = False
    readings_survive_config_update: bool = False
    config_update_restarts_charge: bool = False
    written_fet_en_is_not_live: bool = False
    improper_writes_are_dropped: bool = False
    unsealed_cannot_write: bool = False
    current_wraps: bool = False
    watchdog_stops_balancing: bool = False
    balancing_resumes: bool = False
    balancing_starts_late: bool = False
    latch_limit_zero_acts_as_one: bool = False
    unused_pins_read_25_c: bool = False
    unused_inputs_read_zero: bool = False
    cc_gain_is_7_4768: bool = False
    broken_thermistors_read_full_scale: bool = False
    por_clear_after_reset: bool = False
    only_all_fets_on_undoes_all_off: bool = False
    checksum_needs_a_pause: bool = False
    open_thermistors_read_minus_35_c: bool = False
    brief_hold_keeps_predischarge_timer: bool = False
    pdsg_outlasts_closing: bool = False
    answers_in_soft_shutdown: bool = False


@dataclass(frozen=True)
class Tolerances:
    """Where each lies within TI's limits: -1 at the lowest, 0 at the nominal, 1 at the highest."""

    overvoltage: float = 0.0
    undervoltage: float = 0.0
    charge_overcurrent: float = 0.0
    overcurrent: float = 0.0
    short_circuit: float = 0.0


@dataclass(frozen=True)
class ChipSpec:
    # The input of each cell, counted from 0.
    inputs: tuple[int, ...]
    shunt_ohm: float
    crc: bool = True
    # The TS pins that have a thermistor, in the order of the temperatures that are fed in.
    thermistor_pins: tuple[int, ...] = (1,)
    shunt_reversed: bool = False
    # The pin, such as "dchg", of a thermistor on the switches. They are as warm as the cells.
    switch_thermistor: str | None = None
    quirks: Quirks = Quirks()
    tolerances: Tolerances = Tolerances()
    die_c: float = 30.0
    # What its OTP puts in place of the defaults: each an address, and the bytes from there on.
    otp: tuple[tuple[int, bytes], ...] = ()
