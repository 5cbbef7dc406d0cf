"""The BQ769x0 as a front end. It reports and obeys; what to do is the controller's business."""

import math
import struct
from contextlib import suppress

import numpy as np

from drivers.boot import boot
from drivers.bq769x0 import conversions
from drivers.bq769x0 import registers as reg
from drivers.bq769x0.chips import GROUPS, INPUTS_PER_GROUP
from drivers.bq769x0.conversions import CODE_MASK, Calibration
from drivers.bq769x0.encoding import encode
from drivers.bq769x0.link import Link
from drivers.family import ONE_MASTER, Board
from drivers.link import TRIES
from hal.clock import Clock
from hal.errors import (
    CounterStalledError,
    HardwareError,
    NoAnswerError,
    SecondMasterError,
    SettingsLostError,
)
from hal.front_end import (
    BOTH_OPEN,
    Balancing,
    Floats,
    Measurement,
    Protections,
    Switches,
    Trip,
    check_bleed_pattern,
)
from hal.i2c import I2CBus
from hal.lines import InputLine, OutputLine

_TRIP_BITS = {
    Trip.OVERCURRENT: reg.OCD,
    Trip.SHORT_CIRCUIT: reg.SCD,
    Trip.OVERVOLTAGE: reg.OV,
    Trip.UNDERVOLTAGE: reg.UV,
    Trip.OVERRIDE: reg.OVRD_ALERT,
    Trip.INTERNAL: reg.DEVICE_XREADY,
}
_ANY_TRIP = sum(_TRIP_BITS.values())
_FETS = reg.CHG_ON | reg.DSG_ON
_OUTPUT_BITS = {reg.SYS_CTRL2: _FETS} | {reg.CELLBAL1 + group: 0x1F for group in range(3)}
# About 1 V. A shorted input gives a few counts.
_LIVE_CODE = 0x0A00
_SETTING_BITS = reg.DEFINED_BITS | {reg.SYS_CTRL2: reg.DEFINED_BITS[reg.SYS_CTRL2] & ~_FETS}
# Temperatures convert every 2 s, and no flag says whether a value is from the die or a thermistor.
_SETTLE_S = 2.5
_COUNTER_WINDOW_S = 0.25
_COUNTER_SILENT_S = 1.0
_BOOT_PULSE_S = 0.005
_BOOT_S = 0.010


class Bq769x0:
    # The chip pauses bleeding to measure, in 6 of every 20 slots.
    bleed_duty = 0.7

    def __init__(
        self,
        bus: I2CBus,
        clock: Clock,
        board: Board,
        boot_line: OutputLine | None = None,
        alert_line: InputLine | None = None,
    ) -> None:
        self._link = Link(bus, board.address, board.crc)
        self._clock = clock
        self._board = board
        self._boot_line = boot_line
        self._alert_line = alert_line
        self._groups = GROUPS[board.chip.name]
        self._inputs = board.inputs
        self._unused = sorted(set(range(15)) - set(board.inputs))
        self._shunt_ohm = -board.shunt_ohm if board.shunt_reversed else board.shunt_ohm
        # By register, the switch and balancing bits that we may have set. The chip sets none.
        self._ours = dict.fromkeys(_OUTPUT_BITS, 0xFF)
        self._input_index = np.array(self._inputs)
        self._calibration = conversions.TYPICAL
        # What the control registers must hold. Empty unless `configure` has succeeded.
        self._expected: dict[int, int] = {}
        self._settled_s = 0.0
        self._counted_s = 0.0
        # The last read showed a state that only a reboot is known to cure.
        self._needs_reboot = False

    def configure(self, wanted: Protections) -> Protections:
        self._expected = {}
        if self._needs_reboot and self._boot_line:
            self._needs_reboot = False
            with suppress(HardwareError):
                self.ship()
        self._wake()
        # After a host restart the chip may be live, with its switches closed.
        self.shut_down()
        self._calibration = self._read_calibration()
        encoded = encode(wanted, self._board.shunt_ohm, self._calibration)
        expected = {
            reg.CC_CFG: reg.CC_CFG_REQUIRED,
            **{register: int(value) for register, value in encoded.registers.items()},
            reg.SYS_CTRL1: reg.ADC_EN | reg.TEMP_SEL,
            reg.SYS_CTRL2: reg.CC_EN,
        }
        for register, value in expected.items():
            self._store(register, value)
        # These may have tripped on the reset thresholds. A real one latches again.
        self._link.write(reg.SYS_STAT, reg.OV | reg.UV | reg.CC_READY)
        self._expected = expected
        self._start_settling()
        return encoded.programmed

    def read(self) -> Measurement | None:
        self._require_configured()
        now_s = self._clock.now_s()
        block = self._link.read(reg.SYS_STAT, reg.END_OF_MEASUREMENTS)
        if not self._holds_settings(block):
            self._verify_settings()
            block = self._link.read(reg.SYS_STAT, reg.END_OF_MEASUREMENTS)
        status = block[reg.SYS_STAT]
        if status & _ANY_TRIP:
            # Trips latch, so a real one is still there on a second look.
            status &= self._link.read(reg.SYS_STAT)[0] | reg.CC_READY
        alert_missing = self._alert_missing(status)
        no_cells = now_s >= self._settled_s and not any(block[reg.VC1 : reg.BAT])
        self._needs_reboot = bool(status & reg.DEVICE_XREADY) or no_cells
        if status & reg.CC_READY:
            self._counted_s = now_s
            self._link.write(reg.SYS_STAT, reg.CC_READY)
        if now_s < self._settled_s:
            return self._preview(block) if self._counted_s > -math.inf else None
        if now_s - self._counted_s > _COUNTER_SILENT_S:
            self._needs_reboot = True
            raise CounterStalledError("The coulomb counter has stopped.")
        return self._decode(block, status, alert_missing)

    def set_switches(self, wanted: Switches) -> Switches:
        fets = reg.CHG_ON * wanted.charge | reg.DSG_ON * wanted.discharge
        if fets:
            self._verify_settings()
        self._ours[reg.SYS_CTRL2] |= fets
        self._link.write(reg.SYS_CTRL2, self._expected.get(reg.SYS_CTRL2, 0) | fets)
        found = self._link.read(reg.SYS_CTRL2)[0]
        self._ours[reg.SYS_CTRL2] &= fets | found
        return _switches(found)

    def set_bleeding(self, cells: frozenset[int]) -> None:
        check_bleed_pattern(cells, self._board.series)
        bits = sum(1 << self._inputs[cell] for cell in cells)
        for group in range(self._groups):
            self._store(reg.CELLBAL1 + group, bits >> INPUTS_PER_GROUP * group & 0x1F)

    def clear_trips(self, trips: frozenset[Trip]) -> None:
        self._link.write(reg.SYS_STAT, sum(_TRIP_BITS.get(trip, 0) for trip in trips))

    def shut_down(self) -> None:
        safe = {reg.SYS_CTRL2: self._expected.get(reg.SYS_CTRL2, 0)}
        safe |= {reg.CELLBAL1 + group: 0 for group in range(self._groups)}
        if self._expected:
            # In case the chip was reset unnoticed: the counter must not run without this.
            safe[reg.CC_CFG] = reg.CC_CFG_REQUIRED
        failures = []
        # One register that cannot be written is no reason to leave the others as they are.
        for register, value in safe.items():
            try:
                self._store(register, value)
            except NoAnswerError:
                # On a stuck bus, every further try would cost its timeout.
                raise
            except HardwareError as error:
                failures.append(error)
        if failures:
            raise failures[0]

    def ship(self, unattended: bool = False) -> None:
        """Power the chip down. Only a pulse on TS1 wakes it, with every setting lost."""
        self.shut_down()
        self._expected = {}
        for _ in range(TRIES):
            self._link.write(reg.SYS_CTRL1, 0)
            self._link.write(reg.SYS_CTRL1, reg.SHUT_B)
            # The chip may be gone before it acknowledges the last write.
            with suppress(NoAnswerError):
                self._link.write(reg.SYS_CTRL1, reg.SHUT_A)
            self._clock.sleep(_COUNTER_WINDOW_S)
            try:
                self._link.read(reg.SYS_STAT)
            except NoAnswerError:
                return
        raise HardwareError("The chip ignored the ship command. Disconnect the cells to stop it.")

    def _wake(self) -> None:
        try:
            self._link.confirm()
        except NoAnswerError:
            if self._alert_line and self._alert_line.get():
                raise NoAnswerError(
                    "ALERT is high, so the chip is awake, but it does not answer. "
                    "Check SDA, SCL and [afe] address."
                ) from None
            if self._boot_line is None:
                raise
            boot(self._boot_line, self._clock, _BOOT_PULSE_S, _BOOT_S)
            self._link.confirm()

    def _alert_missing(self, status: int) -> bool:
        """ALERT is high while any status bit is set. A line that cannot be read is no worse."""
        try:
            return bool(status and self._alert_line and not self._alert_line.get())
        except HardwareError:
            return True

    def _start_settling(self) -> None:
        self._settled_s = self._clock.now_s() + _SETTLE_S
        self._counted_s = -math.inf

    def _read_calibration(self) -> Calibration:
        return Calibration.from_registers(
            self._read_steady(reg.ADCGAIN1),
            self._read_steady(reg.ADCOFFSET),
            self._read_steady(reg.ADCGAIN2),
        )

    def _read_steady(self, register: int) -> int:
        """A value read twice in a row. No CRC covers the pointer, and some parts have none."""
        last = self._link.read(register)
        for _ in range(TRIES):
            value = self._link.read(register)
            if value == last:
                return value[0]
            last = value
        raise HardwareError(f"Register {register:#04x} reads differently every time.")

    def _store(self, register: int, value: int) -> None:
        """Write and read back: the chip can acknowledge a write and still ignore it."""
        self._ours[register] = self._ours.get(register, 0) | value
        for _ in range(TRIES):
            self._link.write(register, value)
            found = self._link.read(register)[0] & reg.DEFINED_BITS[register]
            if found == value:
                self._ours[register] = value
                return
        raise HardwareError(
            f"Register {register:#04x} reads {found:#04x} after writing {value:#04x}. "
            "Check that every cell group has power."
        )

    def _require_configured(self) -> None:
        if not self._expected:
            raise SettingsLostError("The chip's protections are not programmed.")

    def _holds_settings(self, block: bytes) -> bool:
        found = {register: block[register] & _SETTING_BITS[register] for register in self._expected}
        return found == self._expected

    def _verify_settings(self) -> None:
        self._require_configured()
        for _ in range(TRIES):
            if self._holds_settings(block := self._link.read(reg.SYS_STAT, reg.CC_CFG + 1)):
                return
        expected, self._expected = self._expected, {}
        # A reset clears this one, and every program for the chip sets it.
        if block[reg.CC_CFG] & reg.DEFINED_BITS[reg.CC_CFG] == reg.CC_CFG_REQUIRED:
            first = next(r for r, value in expected.items() if block[r] & _SETTING_BITS[r] != value)
            raise SecondMasterError(f"Register {first:#04x} has been rewritten. {ONE_MASTER}")
        raise SettingsLostError("The chip has lost its settings, as after a reset or brown-out.")

    def _second_master(self, block: bytes) -> str | None:
        for register, bits in list(_OUTPUT_BITS.items())[: 1 + self._groups]:
            foreign = block[register] & bits & ~self._ours[register]
            # Without a CRC, one read may be wrong.
            if foreign and foreign & self._link.read(register)[0]:
                what = "A switch has been closed" if bits == _FETS else "Balancing has been started"
                return f"{what}, and not by the BMS. {ONE_MASTER}"
        return None

    def _miswiring(self, block: bytes) -> str | None:
        for index in self._unused:
            code = struct.unpack_from(">H", block, reg.VC1 + 2 * index)[0] & CODE_MASK
            if code > _LIVE_CODE:
                return (
                    f"input {index + 1} has {self._calibration.cell_v(float(code)):.2f} V, and no "
                    "cell in the pack file. Check [pack] series, and [afe] chip and inputs"
                )
        return None

    def _preview(self, block: bytes) -> Measurement | None:
        """Voltages and current are there long before the temperatures can be trusted."""
        codes = self._cell_codes(block)
        if not codes.all():
            return None
        current_a = conversions.current_a(block[reg.CC : reg.CC + 2], self._shunt_ohm)
        unknown_c = (math.nan,) * len(self._board.thermistors)
        return Measurement(self._calibration.cell_v(codes), current_a, unknown_c, partial=True)

    def _cell_codes(self, block: bytes) -> Floats:
        codes = np.frombuffer(block, ">u2", offset=reg.VC1)[self._input_index]
        return np.asarray(codes & CODE_MASK, np.float64)

    def _decode(self, block: bytes, status: int, alert_missing: bool) -> Measurement:
        board = self._board
        bus_errors, self._link.errors = self._link.errors, 0
        thermistor_codes = struct.unpack_from(">3H", block, reg.TS1)
        bleed_bits = sum(
            (block[reg.CELLBAL1 + group] & 0x1F) << INPUTS_PER_GROUP * group
            for group in range(self._groups)
        )
        inputs = enumerate(self._inputs) if bleed_bits else ()
        bleeding = frozenset([cell for cell, pin in inputs if bleed_bits >> pin & 1])
        latched = _TRIP_BITS.items() if status & _ANY_TRIP else ()
        switches = _switches(block[reg.SYS_CTRL2])
        load_present = bool(block[reg.SYS_CTRL1] & reg.LOAD_PRESENT)
        return Measurement(
            cell_v=self._calibration.cell_v(self._cell_codes(block)),
            current_a=conversions.current_a(block[reg.CC : reg.CC + 2], self._shunt_ohm),
            temperature_c=tuple(
                conversions.thermistor_c(thermistor_codes[pin - 1] & CODE_MASK, board.curve)
                for pin in board.thermistors
            ),
            switches=switches,
            balancing=Balancing(bleeding),
            trips=frozenset([trip for trip, bit in latched if status & bit]),
            load_present=load_present if switches == BOTH_OPEN else None,
            bus_errors=bus_errors,
            alert_missing=alert_missing,
            miswired=self._miswiring(block),
            second_master=self._second_master(block),
        )


def _switches(sys_ctrl2: int) -> Switches:
    return Switches(charge=bool(sys_ctrl2 & reg.CHG_ON), discharge=bool(sys_ctrl2 & reg.DSG_ON))
