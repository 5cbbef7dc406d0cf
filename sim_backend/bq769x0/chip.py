"""The chip's registers and modes. It notes every misuse in `violations`."""

import math
from itertools import pairwise

import numpy as np

from hal.front_end import Switches, Transfer
from sim_backend.bq769x0.adc import Converters
from sim_backend.bq769x0.protector import OCD, OV, SCD, UV, Protector
from sim_backend.bq769x0.spec import ChipSpec
from sim_backend.failures import Failures
from sim_backend.pins import Pins, Predischarge
from sim_backend.sensor_errors import EXACT, SensorErrors

OVRD_ALERT, XREADY, CC_READY = 0x10, 0x20, 0x80

_STATUS, _BALANCE, _CONTROL1, _CONTROL2, _PROTECT1, _OV_TRIP, _UV_TRIP, _CC_CFG = (
    0x00, 0x01, 0x04, 0x05, 0x06, 0x09, 0x0A, 0x0B,
)  # fmt: skip
_CHG, _DSG, _ONESHOT, _CC_EN, _DELAY_DIS = 0x01, 0x02, 0x20, 0x40, 0x80
_TEMP_SEL, _ADC_EN, _LOAD_PRESENT = 0x08, 0x10, 0x80
_RESET_VALUES = bytes([0, 0, 0, 0, _ADC_EN, 0, 0, 0, 0, 0xAC, 0x97, 0])
# The bits of each writable register that must be written as 0.
_RESERVED = bytes([0x40, 0xE0, 0xE0, 0xE0, 0x64, 0x1C, 0x60, 0x80, 0x0F, 0, 0, 0xC0])
_OPENS_CHG = OV | OVRD_ALERT | XREADY
_OPENS_DSG = UV | OCD | SCD | OVRD_ALERT | XREADY
_SWITCHES = [Switches(bool(fets & _CHG), bool(fets & _DSG)) for fets in range(4)]
_BOOT_PULSE_S = 0.002
_I2C_READY_S = 0.001
# A board's own microcontroller does its round this often.
_RIVAL_S = 2.0


class EmulatedChip:
    bleed_duty = 14 / 20
    transfers: frozenset[Transfer] = frozenset()
    predischarge = Predischarge.OFF

    def __init__(
        self,
        spec: ChipSpec,
        errors: SensorErrors = EXACT,
        seed: int = 0,
        awake: bool = True,
        failures: Failures | None = None,
    ) -> None:
        self.spec = spec
        self.violations: list[str] = []
        self.failures = failures or Failures()
        self._errors = errors
        self._rng = np.random.default_rng(seed)
        self._inputs = spec.inputs
        self._time_s = 0.0
        self._ts1_high_s: float | None = None
        self._loaded = False
        self._reset()
        self._booted_s = -math.inf if awake else None

    # The pack's side: sim_backend.pins.Device

    @property
    def switches(self) -> Switches:
        return _SWITCHES[self._registers[_CONTROL2] & (_CHG | _DSG)]

    @property
    def bleeding(self) -> frozenset[int]:
        low, middle, high = self._registers[_BALANCE:_CONTROL1]
        bits = low | middle << 5 | high << 10
        if not bits:
            return frozenset()
        return frozenset(cell for cell, index in enumerate(self._inputs) if bits >> index & 1)

    def reset(self) -> None:
        self._reset()

    def seconds_to_trip(self, current_a: float) -> float:
        return self._protector.seconds_to_trip(
            -current_a if self.spec.shunt_reversed else current_a
        )

    def sense(self, pins: Pins, dt_s: float) -> None:
        self._time_s += dt_s
        if self._booted_s is None:
            return
        if self.spec.shunt_reversed:
            pins = pins._replace(current_a=-pins.current_a)
        self._loaded = pins.loaded
        registers, failures = self._registers, self.failures
        # The chip cannot see an override while it drives ALERT high itself.
        self.latch(
            XREADY * failures.internal_fault | OVRD_ALERT * (failures.overridden and not self.alert)
        )
        if failures.second_master and self._time_s // _RIVAL_S > (self._time_s - dt_s) // _RIVAL_S:
            self._obey_rival()
        own_s = dt_s * self.spec.clock_rate
        adc_on = registers[_CONTROL1] & _ADC_EN
        if adc_on and not failures.frozen:
            self._adc.convert(pins, own_s, bool(registers[_CONTROL1] & _TEMP_SEL))
        if registers[_STATUS] & XREADY or (
            not adc_on and self.spec.quirks.measurements_zero_with_adc_off
        ):
            self._adc.blank()
        counting = registers[_CONTROL2] & (_CC_EN | _ONESHOT)
        if counting and not failures.counter_stalled and self._adc.integrate(pins.current_a, own_s):
            if registers[_CC_CFG] != 0x19:
                self.violate("counting without CC_CFG = 0x19")
            registers[_STATUS] |= CC_READY
            registers[_CONTROL2] &= ~_ONESHOT
        codes = self._adc.cell_codes if adc_on else None
        self.latch(self._protector.compare(pins.current_a, codes, dt_s))

    # Pins and events

    @property
    def answers(self) -> bool:
        return self._booted_s is not None and self._time_s - self._booted_s >= _I2C_READY_S

    @property
    def alert(self) -> bool:
        return bool(self._registers[_STATUS])

    def drive_ts1(self, high: bool) -> None:
        if high:
            self._ts1_high_s = self._time_s
            return
        began_s, self._ts1_high_s = self._ts1_high_s, None
        if began_s is not None and self._time_s - began_s >= _BOOT_PULSE_S:
            self.boot()

    def boot(self) -> None:
        if self._booted_s is None:
            self._booted_s = self._time_s

    def power_down(self) -> None:
        """Ship mode, which is also where a brown-out ends."""
        self._reset()
        self._booted_s = None

    def latch(self, bits: int) -> None:
        registers = self._registers
        registers[_STATUS] |= bits
        if bits & _OPENS_CHG:
            registers[_CONTROL2] &= ~_CHG
        if bits & _OPENS_DSG:
            registers[_CONTROL2] &= ~_DSG
        if bits & XREADY:
            registers[_BALANCE:_CONTROL1] = bytes(3)

    def violate(self, what: str) -> None:
        if what not in self.violations:
            self.violations.append(what)

    # The bus's side

    def read(self, first: int, count: int) -> bytes:
        spec = self.spec
        if spec.quirks.any_traffic_cancels_ship:
            self._ship_armed = False
        image = self._registers + self._adc.registers()
        if self._loaded and not image[_CONTROL2] & (_CHG | _DSG):
            image[_CONTROL1] |= _LOAD_PRESENT
        if first + count <= len(image):
            return bytes(image[first : first + count])
        gain = spec.gain_uv - 365
        # The bits around the gain are undefined, and not zero on real chips.
        defined = dict(enumerate(image)) | {
            0x50: 0xD3 | gain >> 3 << 2,
            0x51: spec.offset_mv & 0xFF,
            0x59: 0x1B | (gain & 7) << 5,
        }
        addresses = range(first, first + count)
        if any(address not in defined for address in addresses):
            self.violate("read of an undefined register")
        filler = 0xFF if spec.quirks.undefined_registers_read_ff else 0
        return bytes(defined.get(address, filler) for address in addresses)

    def write(self, register: int, value: int) -> None:
        if register > _CC_CFG or _BALANCE + self.spec.groups <= register < _CONTROL1:
            self.violate(f"write to register {register:#04x}, which is not writable")
            return
        if value & _RESERVED[register]:
            self.violate(f"reserved bits set in register {register:#04x}")
        value &= ~_RESERVED[register]
        if register != _CONTROL1 and self.spec.quirks.any_traffic_cancels_ship:
            self._ship_armed = False
        if register == _STATUS:
            self._clear_status(value)
        elif register < _CONTROL1:
            self._write_balancing(register, value)
        elif register == _CONTROL1:
            self._write_control1(value & ~_LOAD_PRESENT)
        elif register == _CONTROL2:
            self._write_control2(value)
        else:
            self._write_setting(register, value)

    def _reset(self) -> None:
        self._registers = bytearray(_RESET_VALUES)
        if self.spec.quirks.adc_off_at_boot:
            self._registers[_CONTROL1] = 0
        self._unprogrammed = set(range(_PROTECT1, _CC_CFG))
        self._ship_armed = False
        self._adc = Converters(self.spec, self._errors, self._rng)
        self._protector = Protector(self.spec)
        self._protector.program(bytes(self._registers[_PROTECT1:_CC_CFG]))

    def _obey_rival(self) -> None:
        """It sets its own over-voltage trip, and closes both switches."""
        self._write_setting(_OV_TRIP, 0xBF)
        self._clear_status(0xFF)
        self._registers[_CONTROL2] |= _CHG | _DSG

    def _clear_status(self, bits: int) -> None:
        if self.spec.quirks.delay_runs_again_after_clear:
            self._protector.restart(bits & self._registers[_STATUS])
        self._registers[_STATUS] &= ~bits

    def _write_balancing(self, register: int, bits: int) -> None:
        first = 5 * (register - _BALANCE)
        used = [index - first for index in self._inputs if first <= index < first + 5]
        if bits & ~sum(1 << place for place in used):
            self.violate("bleeding a shorted input")
        if any(bits >> low & 1 and bits >> high & 1 for low, high in pairwise(used)):
            self.violate("bleeding neighbours")
        if not self._registers[_STATUS] & XREADY or self.spec.quirks.balancing_writable_in_xready:
            self._registers[register] = bits

    def _write_control1(self, value: int) -> None:
        shut_before, shut = self._registers[_CONTROL1] & 3, value & 3
        if self._ship_armed and shut == 0b10:
            self.power_down()
            return
        self._ship_armed = (shut_before, shut) == (0b00, 0b01)
        self._registers[_CONTROL1] = value

    def _write_control2(self, value: int) -> None:
        registers = self._registers
        started = value & ~registers[_CONTROL2]
        if value & _DELAY_DIS:
            self.violate("DELAY_DIS set")
        if started & (_CHG | _DSG) and (self._unprogrammed or not registers[_CONTROL1] & _ADC_EN):
            self.violate("a switch closed before the protections were programmed")
        if value & _CC_EN:
            value &= ~_ONESHOT
        elif started & _ONESHOT and registers[_STATUS] & CC_READY:
            self.violate("one-shot started with CC_READY set")
            value &= ~_ONESHOT
        if started & value & (_CC_EN | _ONESHOT):
            self._adc.start_counting(continuous=bool(value & _CC_EN))
        status = registers[_STATUS] & ~CC_READY
        refused = _CHG * bool(status & _OPENS_CHG) | _DSG * bool(status & _OPENS_DSG)
        if status and self.spec.quirks.latched_fault_blocks_both:
            refused |= started & (_CHG | _DSG)
        registers[_CONTROL2] = value & ~refused

    def _write_setting(self, register: int, value: int) -> None:
        self._registers[register] = value
        self._unprogrammed.discard(register)
        self._protector.program(bytes(self._registers[_PROTECT1:_CC_CFG]))
        self._protector.restart({_OV_TRIP: OV, _UV_TRIP: UV}.get(register, 0))


class BootPin:
    """TS1, as the host's output line."""

    def __init__(self, chip: EmulatedChip) -> None:
        self._chip = chip

    def set(self, active: bool) -> None:
        self._chip.drive_ts1(active)


class AlertPin:
    """ALERT, as the host's input line."""

    def __init__(self, chip: EmulatedChip) -> None:
        self._chip = chip

    def get(self) -> bool:
        return self._chip.alert or self._chip.failures.overridden
