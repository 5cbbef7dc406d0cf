"""From wanted protections to the data memory.

Each value rounds towards the safe side, and one that the chip could only make looser is refused.
Whatever can move a trip or a switch is written, since OTP or other firmware may have changed it.
The trims of the readings, the regulators and the bus are the board's, and are left alone.
"""

import math
from typing import NamedTuple

from drivers.bq769x2 import registers as reg
from drivers.bq769x2.registers import Setting as S  # noqa: N817 - the tables below are long
from drivers.family import Board, Encoded
from hal.errors import UnsupportedSettingError
from hal.front_end import Protections, Trip, TripRange

COUNT_MV = 7.5684e-3
OCD_MV = (4, 200)
SCD_MV = (10, 20, 40, 60, 80, 100, 125, 150, 175, 200, 250, 300, 350, 400, 450, 500)
READABLE_C = (-40, 120)
WAKE_PIN = 2
ALARMS = reg.ADSCAN | reg.FULLSCAN
# By the low bits of DA Configuration.
CURRENT_UNITS_A = {1: 0.001, 2: 0.01, 3: 0.1}

_STEP_V, _TICK_S, _SCD_TICK_S = 0.0506, 0.0033, 15e-6
# Without it 4.25 V, which is 0.4 mV under a step, would become a full cell's 4.2 V.
_GRACE_V = 0.001
_VOLTAGE_ERROR_V = 0.025
# The converter's own, and the 1.2 % by which TI's two figures for the gain differ.
_GAIN_ERROR = 0.02
_LONGEST_TICKS = 127
# Where OCD3 keeps the time, OCD1 ends a current this many times as large sooner.
_UPPER_TIER = 1.5
# The charge trip stands behind the host's, which is this share of it, and must not come first.
_HOST_SHARE = 0.8
_TEMPERATURE_DELAY_S, _TEMPERATURE_BACK_C = 2, 2
_CELL_SENSOR, _SWITCH_SENSOR = 0x07, 0x0F
# Open until the host says otherwise, drivers on, obey the host. The second spares body diodes.
FET_OPTIONS, _SERIES_FETS, _PREDISCHARGE = 0x2C, 0x01, 0x10
# No sleep, which would open the charge switch of an idle pack.
_POWER_CONFIG, _SHUT_TS2 = 0x2880, 0x1000
_LOWEST_SUPPLY_V = 4.7

_FIXED: dict[S, float] = {
    S.CUV_OVERRIDE: 0xFFFF,
    S.COV_OVERRIDE: 0xFFFF,
    # The fast oscillator runs on from cycle to cycle, so that the I2C clock is stretched less.
    S.COMM_IDLE_TIME: 2,
    # A loose sense wire would pass for an empty cell, so only the stack's voltage shuts it down.
    S.SHUTDOWN_CELL_V: 0,
    S.SHUTDOWN_DELAY: 60,
    S.FET_OFF_DELAY: 0,
    S.SHUTDOWN_COMMAND_DELAY: 0,
    # Only its self-tests are permanent fails. One opens the switches, and blows no fuse.
    S.PROTECTION_CONFIGURATION: 0x0002,
    S.PERMANENT_FAILS: 0x07 << 16,
    S.LOAD_DETECT_TIME: 0,
    S.PCHG_START_V: 0,
    S.PCHG_STOP_V: 0,
    S.INTERCONNECTS: 0,
    # Other values of the two A masks make a trip up to 250 ms slower.
    S.OPENS_CHG_A: 0x18,
    S.OPENS_CHG_B: 0xD5,
    S.OPENS_CHG_C: 0x02,
    S.OPENS_DSG_A: 0xE4,
    S.OPENS_DSG_B: 0xE6,
    S.OPENS_DSG_C: 0xE2,
    S.ALARM_MASK: ALARMS,
    S.CUV_HYSTERESIS: 2,
    S.COV_HYSTERESIS: 2,
    # One trip latches, so that the chip never tries a short again by itself.
    S.OCDL_LIMIT: 1,
    S.SCDL_LIMIT: 1,
    # TI asks for longer than the recovery times.
    S.OCDL_DECAY: 4,
    S.SCDL_DECAY: 4,
    # Long enough for the host to see each trip.
    S.SCD_RECOVERY: 3,
    S.RECOVERY_TIME: 3,
    S.OTF_THRESHOLD: 80,
    S.OTF_DELAY: _TEMPERATURE_DELAY_S,
    S.OTF_RECOVERY: 65,
    # At 85 °C it shuts itself down.
    S.OTINT_THRESHOLD: 80,
    S.OTINT_DELAY: _TEMPERATURE_DELAY_S,
    S.OTINT_RECOVERY: 70,
    S.CHARGE_PUMP: 0x01,
    S.OPEN_WIRE_PERIOD: 5,
    # Only the host starts balancing.
    S.BALANCING_CONFIGURATION: 0,
    S.BALANCING_MIN_C: -40,
    S.BALANCING_MAX_C: 70,
    S.BALANCING_DIE_MAX_C: 70,
}


class _Part(NamedTuple):
    """Some of the protections: their settings, and what those come to."""

    settings: dict[S, float]
    enabled: int
    programmed: dict[str, float]
    ranges: dict[Trip, TripRange]


def encode(wanted: Protections, board: Board) -> Encoded:
    amps_per_mv = 1e-3 / board.shunt_ohm
    currents = [_discharge(wanted, amps_per_mv), _charge(wanted, amps_per_mv)]
    parts = [*currents, _short(wanted, amps_per_mv), _voltages(wanted), _temperatures(wanted)]
    parts += [_watchdog(wanted), _wiring(wanted, board, amps_per_mv), _power(wanted, board)]
    settings = _FIXED | {key: value for part in parts for key, value in part.settings.items()}
    ranges = {trip: span for part in parts for trip, span in part.ranges.items()}
    enabled = sum(part.enabled for part in parts).to_bytes(3, "little")
    settings |= zip((S.ENABLED_A, S.ENABLED_B, S.ENABLED_C), enabled, strict=True)

    # The finest unit that can show every current which outlasts the comparators.
    most_mv = 2 * max(settings[S.OCD1_THRESHOLD], settings.get(S.OCC_THRESHOLD, 62)) + 5
    fitting = [n for n, unit_a in CURRENT_UNITS_A.items() if most_mv * amps_per_mv < 32767 * unit_a]
    unit = min(fitting, default=3)
    settings[S.DA_CONFIGURATION] = 0x04 | unit
    if S.OCD3_DELAY in settings:
        settings[S.OCD3_THRESHOLD] = -_floor(wanted.discharge_max_a / CURRENT_UNITS_A[unit])

    programmed = {key: value for part in parts for key, value in part.programmed.items()}
    lowest_a = min(ranges[Trip.OVERCURRENT].lowest, ranges[Trip.SHORT_CIRCUIT].lowest)
    registers = {int(key): value for key, value in sorted(settings.items())}
    return Encoded(registers, Protections(**programmed, lowest_trip_a=lowest_a), ranges)


def power_config(board: Board) -> int:
    """A thermistor holds TS2 low, which the chip must be told if it is to shut down."""
    return _POWER_CONFIG | _SHUT_TS2 * board.has_thermistor(WAKE_PIN)


def _voltages(wanted: Protections) -> _Part:
    _require("cell_max_v", wanted.cell_max_v, 20 * _STEP_V, 110 * _STEP_V)
    _require("cell_min_v", wanted.cell_min_v, 20 * _STEP_V, 80 * _STEP_V)
    high = _floor((wanted.cell_max_v + _GRACE_V) / _STEP_V)
    low = -_floor(-wanted.cell_min_v / _STEP_V)
    high_ticks, high_s = _ticks("cell_max_delay_s", wanted.cell_max_delay_s, 2047)
    low_ticks, low_s = _ticks("cell_min_delay_s", wanted.cell_min_delay_s, 2047)
    high_v, low_v, error_v = high * _STEP_V, low * _STEP_V, _VOLTAGE_ERROR_V
    return _Part(
        {S.COV_THRESHOLD: high, S.COV_DELAY: high_ticks}
        | {S.CUV_THRESHOLD: low, S.CUV_DELAY: low_ticks},
        reg.COV | reg.CUV,
        {"cell_max_v": high_v, "cell_max_delay_s": high_s}
        | {"cell_min_v": low_v, "cell_min_delay_s": low_s},
        # A cell that bleeds is compared only once a second.
        {
            Trip.OVERVOLTAGE: TripRange(high_v - error_v, high_v + error_v, high_s, high_s + 1),
            Trip.UNDERVOLTAGE: TripRange(low_v - error_v, low_v + error_v, low_s, low_s + 1),
        },
    )


def _discharge(wanted: Protections, amps_per_mv: float) -> _Part:
    """OCD1 waits 0.43 s at most. OCD3 counts whole seconds."""
    limit_a, seconds = wanted.discharge_max_a, min(_floor(wanted.discharge_delay_s), 255)
    _require(
        "discharge_max_a", limit_a, OCD_MV[0] * amps_per_mv, min(OCD_MV[1] * amps_per_mv, 3276)
    )
    ticks, delay_s = _ticks("discharge_delay_s", wanted.discharge_delay_s, _LONGEST_TICKS)
    step = _floor(limit_a / amps_per_mv / 2)
    if seconds:
        step = min(math.ceil(_UPPER_TIER * limit_a / amps_per_mv / 2) + 1, 100)
    span = _comparator(2 * step, amps_per_mv, delay_s)
    settings: dict[S, float] = {S.OCD1_THRESHOLD: step, S.OCD1_DELAY: ticks}
    if seconds:
        settings[S.OCD3_DELAY] = seconds
        lowest_a = min(limit_a * (1 - _GAIN_ERROR), span.lowest)
        span = TripRange(lowest_a, limit_a * (1 + _GAIN_ERROR), delay_s, seconds + 1.25)
    return _Part(
        settings,
        reg.OCD1 | reg.OCDL | reg.OCD3 * bool(seconds),
        {
            "discharge_max_a": limit_a if seconds else 2 * step * amps_per_mv,
            "discharge_delay_s": seconds or delay_s,
        },
        {Trip.OVERCURRENT: span},
    )


def _charge(wanted: Protections, amps_per_mv: float) -> _Part:
    if (limit_a := wanted.charge_max_a) is None:
        return _Part({}, 0, {}, {})
    delay_s = _TICK_S * (_LONGEST_TICKS + 2)
    for step in range(min(max(_floor(limit_a / amps_per_mv / 2), 2), 62), 63):
        span = _comparator(2 * step, amps_per_mv, delay_s)
        if span.lowest >= _HOST_SHARE * limit_a:
            break
    return _Part(
        {S.OCC_THRESHOLD: step, S.OCC_DELAY: _LONGEST_TICKS},
        reg.OCC,
        {"charge_max_a": 2 * step * amps_per_mv, "lowest_charge_trip_a": span.lowest},
        {Trip.CHARGE_OVERCURRENT: span},
    )


def _short(wanted: Protections, amps_per_mv: float) -> _Part:
    limit_a = wanted.short_circuit_a
    _require("short_circuit_a", limit_a, SCD_MV[0] * amps_per_mv, SCD_MV[-1] * amps_per_mv)
    index = sum(mv <= _floor(limit_a / amps_per_mv) for mv in SCD_MV) - 1
    ticks = min(_floor(wanted.short_circuit_delay_s / _SCD_TICK_S), 30)
    trip_a, delay_s, error = (
        SCD_MV[index] * amps_per_mv,
        ticks * _SCD_TICK_S,
        0.15 if index else 0.35,
    )
    span = TripRange(trip_a * (1 - error), trip_a * (1 + error), delay_s, delay_s + _SCD_TICK_S)
    return _Part(
        {S.SCD_THRESHOLD: index, S.SCD_DELAY: ticks + 1},
        reg.SCD | reg.SCDL,
        {"short_circuit_a": trip_a, "short_circuit_delay_s": delay_s},
        {Trip.SHORT_CIRCUIT: span},
    )


def _temperatures(wanted: Protections) -> _Part:
    settings: dict[S, float] = {}
    enabled, programmed, ranges = 0, {}, {}
    for key, name, trip, sign in (
        ("charge_max_c", "OTC", Trip.CHARGE_HOT, 1),
        ("discharge_max_c", "OTD", Trip.DISCHARGE_HOT, 1),
        ("charge_min_c", "UTC", Trip.CHARGE_COLD, -1),
        ("discharge_min_c", "UTD", Trip.DISCHARGE_COLD, -1),
    ):
        if (limit_c := getattr(wanted, key)) is None:
            continue
        celsius = min(max(sign * _floor(sign * limit_c), READABLE_C[0]), READABLE_C[1])
        back_c = min(max(celsius - sign * _TEMPERATURE_BACK_C, READABLE_C[0]), READABLE_C[1])
        settings[S[f"{name}_THRESHOLD"]], settings[S[f"{name}_RECOVERY"]] = celsius, back_c
        settings[S[f"{name}_DELAY"]] = _TEMPERATURE_DELAY_S
        enabled |= getattr(reg, name)
        programmed[key] = float(celsius)
        ranges[trip] = TripRange(celsius, celsius, _TEMPERATURE_DELAY_S, _TEMPERATURE_DELAY_S + 1)
    return _Part(settings, enabled, programmed, ranges)


def _watchdog(wanted: Protections) -> _Part:
    """The watchdog may leave balancing on, but balancing lapses unless it is ordered again."""
    if wanted.host_silent_s is None:
        return _Part({S.BALANCING_INTERVAL: 20}, 0, {}, {})
    _require("host_silent_s", wanted.host_silent_s, 5, 255)
    seconds = _floor(wanted.host_silent_s)
    settings: dict[S, float] = {S.HWD_DELAY: seconds, S.BALANCING_INTERVAL: seconds}
    return _Part(settings, reg.HWDF, {"host_silent_s": seconds}, {})


def _wiring(wanted: Protections, board: Board, amps_per_mv: float) -> _Part:
    gain = COUNT_MV * 1000 * amps_per_mv
    # As good as no current, so that an over-current recovers at rest. The gain is mA a count.
    rest_ma = max(100, math.ceil(4 * gain))
    pins = {f"ts{number}": _CELL_SENSOR for number in board.thermistors}
    if board.switch_thermistor:
        pins[board.switch_thermistor] = _SWITCH_SENSOR
    settings: dict[S, float] = {S[f"{pin.upper()}_PIN"]: use for pin, use in pins.items()}
    settings = {S[f"{pin.upper()}_PIN"]: 0 for pin in reg.PINS} | settings
    settings |= {
        S.CC_GAIN: gain,
        S.CAPACITY_GAIN: gain * 298261.6178,
        S.OCC_RECOVERY: rest_ma,
        # Half the limit, since the host may draw through the shunt. The latch holds the switch.
        S.OCD_RECOVERY: -min(round(500 * wanted.discharge_max_a), 32767),
        S.VCELL_MODE: sum(1 << index for index in board.inputs),
    }
    options, programmed = FET_OPTIONS, {}
    if wanted.diode_bypass_a is not None:
        # A switch that one of its faults holds can be closed only by the chip, so it goes first.
        settings[S.BODY_DIODE] = min(max(round(800 * wanted.diode_bypass_a), rest_ma // 2), 32767)
        options |= _SERIES_FETS
        programmed["diode_bypass_a"] = settings[S.BODY_DIODE] / 1000
    if wanted.predischarge_s is not None:
        # Never without a time-out: behind a dead host, the resistor would feed a short for 10 s.
        _require("predischarge_s", wanted.predischarge_s, 0.01, 2.55)
        steps = _floor(100 * wanted.predischarge_s)
        delta = min(_floor(100 * (wanted.predischarge_gap_v or 0)), 255)
        settings |= {S.PREDISCHARGE_TIMEOUT: steps, S.PREDISCHARGE_STOP_DELTA: delta}
        options |= _PREDISCHARGE
        programmed |= {"predischarge_s": steps / 100, "predischarge_gap_v": delta / 100}
    settings[S.FET_OPTIONS] = options
    return _Part(settings, reg.OTINT | reg.OTF * bool(board.switch_thermistor), programmed, {})


def _power(wanted: Protections, board: Board) -> _Part:
    stack = _floor(100 * max(board.series * (wanted.shutdown_cell_v or 0), _LOWEST_SUPPLY_V))
    settings: dict[S, float] = {S.POWER_CONFIG: power_config(board), S.SHUTDOWN_STACK_V: stack}
    programmed = {"shutdown_cell_v": stack / 100 / board.series} if wanted.shutdown_cell_v else {}
    return _Part(settings, 0, programmed, {})


def _comparator(mv: float, amps_per_mv: float, delay_s: float) -> TripRange:
    below_mv, above_mv = (2, 2.65) if mv < 20 else (4, 4) if mv <= 56 else (5 + 2 * (mv > 100), 5)
    lowest_a, highest_a = (mv - below_mv) * amps_per_mv, (mv + above_mv) * amps_per_mv
    return TripRange(lowest_a, highest_a, delay_s - _TICK_S, delay_s + _TICK_S)


def _ticks(key: str, seconds: float, most: int) -> tuple[int, float]:
    """A delay's code, and its time. Code 0 would turn the protection off."""
    _require(key, seconds, 3 * _TICK_S, math.inf)
    code = min(_floor(seconds / _TICK_S) - 2, most)
    return code, (code + 2) * _TICK_S


def _floor(value: float) -> int:
    """A request that is exactly on a step does not fall off it by rounding."""
    return math.floor(value + 1e-6)


def _require(key: str, value: float, lowest: float, highest: float) -> None:
    if not lowest * (1 - 1e-9) <= value <= highest * (1 + 1e-9):
        raise UnsupportedSettingError(key, value, lowest, highest)
