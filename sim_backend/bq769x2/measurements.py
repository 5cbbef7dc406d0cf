"""The chip's converters and its charge counter: what they produce, and when."""

import math
import struct
from statistics import fmean

import numpy as np

from sim_backend.bq769x2.memory import FACTORY_CELL_GAIN, PINS, Memory
from sim_backend.bq769x2.spec import ChipSpec
from sim_backend.pins import Pins
from sim_backend.sensor_errors import SensorErrors

_LOOP_S = 0.063
_LOOPS_PER_FULL_SCAN = 3
_WINDOW_S = 0.25
_FULL_SCALE_MV = 6060
_CAPACITY_PER_CC_GAIN = 298261.6178
_ZERO_C_K = 273.15
_OPEN_BELOW_C = -55.0
# What a pin is used for.
_CELL, _FET = 1, 3


def _saturated(value: float) -> int:
    return round(max(-32768.0, min(32767.0, value)))


def _thermistor_counts(celsius: float) -> int:
    """A 103-AT against the 18 kΩ pull-up."""
    kelvin = max(celsius + _ZERO_C_K, 100.0)
    ohm = 10e3 * math.exp(3435 * (1 / kelvin - 1 / 298.15))
    return round(ohm / (ohm + 18e3) * 2**23 * 3 / 5)


class Measurements:
    def __init__(self, spec: ChipSpec, errors: SensorErrors, rng: np.random.Generator) -> None:
        self._spec = spec
        self._errors = errors
        self._rng = rng
        self._uv_per_count = 7.4768 if spec.quirks.cc_gain_is_7_4768 else 7.5684
        full_scale = spec.quirks.broken_thermistors_read_full_scale
        self._open_c, self._shorted_c = (-_ZERO_C_K, 3000.0) if full_scale else (-55.0, 150.0)
        if spec.quirks.open_thermistors_read_minus_35_c:
            self._open_c = -35.0
        # The last sample as the registers hold it. Empty until it is asked for.
        self._sample_mv: list[int] = []
        self.blank()
        self.restart_charge()
        self.restart_scans()

    def program(self, memory: Memory) -> None:
        gains = [memory[f"cell_gain_{n}"] or FACTORY_CELL_GAIN for n in self._spec.inputs]
        self._mv_per_v = np.array(gains) * (1e3 / FACTORY_CELL_GAIN)
        self._offset_mv, self._sample_mv = memory["cell_offset"], []
        self._cell_mode = memory["cell_mode"] or 0xFFFF
        self._ma_per_count = memory.real("cc_gain")
        self._charge_ma_per_count = memory.real("capacity_gain") / _CAPACITY_PER_CC_GAIN
        self._offset_counts = memory["board_offset"] / max(memory["offset_samples"], 1)
        self._deadband_counts = memory["deadband"] * 0.234 / self._uv_per_count
        da, power = memory["da"], memory["power"]
        self.user_ma = 0.1 * 10.0 ** (da & 3)
        self._user_v = 0.01 if da & 0x04 else 0.001
        self._roles = {pin: memory[pin] >> 2 & 3 for pin in PINS if memory[pin] & 3 == 3}
        self._roles["die"] = 0 if not da & 0x08 else _FET if da & 0x10 else _CELL
        loop_s = _LOOP_S / 2 if power & 0x40 else _LOOP_S
        self.loop_s = loop_s * (1 << (power >> 2 & 3))
        self.balancing_loop_s = loop_s * (1 << (power >> 4 & 3))
        self.sleep_loop_s = max(memory["sleep_period"], 1)

    def blank(self) -> None:
        self.cc1_ma = self.stack_v = self.pack_v = self.load_v = 0.0
        # What the temperature protections see. Empty until measured.
        self.cells_c: list[float] = []
        self.fets_c: list[float] = []
        # What each pin reads, and what is really on it.
        self._pins_c: dict[str, float] = {}
        self._true_c: dict[str, float] = {}
        self._sample: Pins | None = None
        self._sample_mv = []
        self._sample_a = 0.0

    def restart_charge(self) -> None:
        self._passed = 0.5
        self._passed_s = 0.0

    def restart_scans(self) -> None:
        self._loops = 0
        self._in_loop_s = self._window_s = self._window_as = 0.0

    def current_ma(self, current_a: float) -> float:
        """What this current reads as, but for noise."""
        return round(self._counts(self._with_errors(current_a))) * self._ma_per_count

    def scan(
        self, pins: Pins, dt_s: float, loop_s: float, fed: bool, frozen: bool
    ) -> tuple[bool, bool]:
        """Returns whether a loop has ended, and a full scan. `fed`: DSG is closed."""
        loops, self._in_loop_s = divmod(self._in_loop_s + dt_s, loop_s)
        if not loops:
            return False, False
        before = self._loops
        self._loops += int(loops) * (_LOOPS_PER_FULL_SCAN if loop_s >= 1 else 1)
        full = self._loops // _LOOPS_PER_FULL_SCAN > before // _LOOPS_PER_FULL_SCAN
        sample = self._errors.apply(pins, self._rng)
        self._sample_a = sample.current_a
        if not frozen:
            self._sample, self._sample_mv = sample, []
        if full:
            self.stack_v = sum(pins.cell_v.tolist())
            self.pack_v = self.stack_v * fed if pins.terminal_v is None else pins.terminal_v
            self.load_v = self.pack_v if pins.load_v is None else pins.load_v
            if not frozen:
                self._convert_temperatures(sample.temperature_c)
        return True, full

    def integrate(self, current_a: float, dt_s: float) -> None:
        counts = self._counts(self._with_errors(current_a))
        self._passed_s += dt_s
        if abs(counts) > self._deadband_counts:
            self._passed += counts * self._charge_ma_per_count / self.user_ma * dt_s / 3600
        left_s = _WINDOW_S - self._window_s
        if dt_s < left_s - 1e-9:
            self._window_s += dt_s
            self._window_as += current_a * dt_s
            return
        mean_a = (self._window_as + current_a * left_s) / _WINDOW_S
        further_windows, self._window_s = divmod(max(dt_s - left_s, 0.0), _WINDOW_S)
        self._window_as = current_a * self._window_s
        if further_windows:
            mean_a = current_a
        if self._errors.current_noise_a:
            mean_a += self._rng.normal(0.0, self._errors.current_noise_a)
        self.cc1_ma = self.current_ma(mean_a)

    def voltage_registers(self, load_pin_v: float | None) -> bytes:
        """0x14 to 0x3B. LD has the load's voltage, unless its current source gives it another."""
        ld_v = self.load_v if load_pin_v is None else load_pin_v
        return struct.pack(
            "<20h",
            *self._inputs_mv(),
            *(_saturated(volts / self._user_v) for volts in (self.stack_v, self.pack_v, ld_v)),
            self._user_a(round(self._counts(self._sample_a)) * self._ma_per_count),
        )

    def temperature_registers(self) -> bytes:
        """0x68 to 0x7B."""
        if not self._pins_c:
            return bytes(20)
        unused_c = 25.0 if self._spec.quirks.unused_pins_read_25_c else -_ZERO_C_K
        celsius = (self._pins_c.get(pin, unused_c) for pin in ("die", *PINS))
        return struct.pack("<10h", *(_saturated((c + _ZERO_C_K) * 10) for c in celsius))

    def status5(self) -> bytes:
        cells_mv = [mv for n, mv in enumerate(self._inputs_mv()) if self._cell_mode >> n & 1]
        total = _saturated(sum(cells_mv) / 10)
        cc1 = self._user_a(self.cc1_ma)
        return struct.pack("<4x3h12xh8x", max(cells_mv), min(cells_mv), total, cc1)

    def status6(self) -> bytes:
        charge = math.floor(self._passed * 2**32) % 2**64
        whole, fraction = divmod(charge, 2**32)
        seconds = int(self._passed_s) % 2**32
        return struct.pack("<3I12x2i", whole, fraction, seconds, *self._raw("ts1", "ts2"))

    def status7(self) -> bytes:
        return struct.pack("<4i16x", *self._raw("ts3", "hdq", "dchg", "ddsg"))

    def _with_errors(self, current_a: float) -> float:
        return current_a * self._errors.current_gain + self._errors.current_offset_a

    def _counts(self, current_a: float) -> float:
        counts = current_a * self._spec.shunt_ohm * 1e6 / self._uv_per_count
        return max(-32768.0, min(32767.0, counts)) - self._offset_counts

    def _user_a(self, current_ma: float) -> int:
        if self._spec.quirks.current_wraps:
            return (round(current_ma / self.user_ma) + 32768) % 65536 - 32768
        return _saturated(current_ma / self.user_ma)

    def _inputs_mv(self) -> list[int]:
        self._sample_mv = self._sample_mv or self._convert_inputs()
        return self._sample_mv

    def _convert_inputs(self) -> list[int]:
        if self._sample is None:
            return [0] * 16
        inputs_mv = [0 if self._spec.quirks.unused_inputs_read_zero else -1] * 16
        cells_mv = (self._sample.cell_v * self._mv_per_v).tolist()
        for index, mv in zip(self._spec.inputs, cells_mv, strict=True):
            # Beyond the top of its range the converter gives the bottom.
            inputs_mv[index] = (
                round(mv) - self._offset_mv if abs(mv) <= _FULL_SCALE_MV else -_FULL_SCALE_MV
            )
        return inputs_mv

    def _raw(self, *pins: str) -> list[int]:
        return [_thermistor_counts(self._true_c[pin]) if pin in self._true_c else 0 for pin in pins]

    def _convert_temperatures(self, temperature_c: tuple[float, ...]) -> None:
        spec = self._spec
        fitted_c = {f"ts{n}": c for n, c in zip(spec.thermistor_pins, temperature_c, strict=True)}
        fitted_c["die"] = spec.die_c
        if spec.switch_thermistor:
            sound_c = [c for c in temperature_c if math.isfinite(c)]
            fitted_c[spec.switch_thermistor] = fmean(sound_c or [spec.die_c])
        self._true_c = {pin: fitted_c.get(pin, -math.inf) for pin in self._roles}
        self._pins_c = {
            pin: min(self._shorted_c, c) if c >= _OPEN_BELOW_C else self._open_c
            for pin, c in self._true_c.items()
        }
        self.cells_c = [c for pin, c in self._pins_c.items() if self._roles[pin] == _CELL]
        self.fets_c = [c for pin, c in self._pins_c.items() if self._roles[pin] == _FET]
