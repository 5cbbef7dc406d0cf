"""The direct commands, built only when they are read."""

import struct
from collections.abc import Callable

from sim_backend.bq769x2 import mailbox
from sim_backend.bq769x2.fets import CHG, DSG
from sim_backend.bq769x2.firmware import Firmware

_BATTERY_STATUS, _ALARM_STATUS, _ALARM_ENABLE, _END = 0x12, 0x62, 0x66, 0x80
# Where LD's current source lifts it to without a load.
_UNLOADED_V = 5.0


class Registers:
    def __init__(
        self, firmware: Firmware, box: mailbox.Mailbox, violate: Callable[[str], None]
    ) -> None:
        self._firmware = firmware
        self._mailbox = box
        self._violate = violate
        self._parts: tuple[tuple[int, int, Callable[[], bytes]], ...] = (
            (0x00, 0x14, self._status),
            (0x14, mailbox.CODE, self._voltages),
            (mailbox.CODE, mailbox.END, box.image),
            (mailbox.END, 0x68, self._alarms),
            (0x68, 0x7C, firmware.measurements.temperature_registers),
            (0x7C, _END, self._fet_status),
        )

    @property
    def alert(self) -> bool:
        return self._firmware.drives_alert and bool(self._firmware.alarms)

    def read(self, first: int, count: int) -> bytes:
        end, data = first + count, b""
        for start, stop, build in self._parts:
            if first < stop and start < end:
                data += build()[max(first - start, 0) : end - start]
        if first <= _BATTERY_STATUS < end:
            self._firmware.polled()
        if first < mailbox.END and end > mailbox.CODE:
            self._mailbox.was_read(first, end)
        return data.ljust(count, b"\0")

    def write(self, register: int, value: int) -> None:
        firmware, shift = self._firmware, 8 * (register & 1)
        if mailbox.CODE <= register < mailbox.END:
            self._mailbox.write(register, value)
        elif register & ~1 == _ALARM_STATUS:
            firmware.alarms &= ~(value << shift)
        elif register & ~1 == _ALARM_ENABLE:
            firmware.alarm_mask = firmware.alarm_mask & ~(0xFF << shift) | value << shift
        else:
            self._violate(f"write to direct command {register:#04x}, which is not writable")

    def _status(self) -> bytes:
        firmware = self._firmware
        alerts, faults = firmware.protections.alerts, firmware.protections.faults
        safety = (bits >> shift & 0xFF for shift in (0, 8, 16) for bits in (alerts, faults))
        control = 0x04 * firmware.deep_asleep | firmware.detecting_load
        battery = (
            0x8000 * firmware.asleep
            | 0x2000 * firmware.shutting_down
            | 0x1000 * firmware.permanent_fail
            | 0x0800 * bool(faults)
            | firmware.security << 8
            | 0x80  # OTP writing is blocked.
            | 0x10 * firmware.after_watchdog
            | 0x08 * firmware.after_reset
            | 0x04 * firmware.may_sleep
            | firmware.updating
        )
        # The permanent fail is a memory self-test's, in PF Status C.
        return struct.pack("<H6B7xB2xH", control, *safety, firmware.permanent_fail, battery)

    def _voltages(self) -> bytes:
        firmware, load_pin_v = self._firmware, None
        if firmware.detecting_load and not firmware.fets.closed & DSG:
            load_pin_v = 0.0 if firmware.loaded else _UNLOADED_V
        return firmware.measurements.voltage_registers(load_pin_v) + bytes(2)

    def _alarms(self) -> bytes:
        firmware = self._firmware
        return struct.pack("<3H", firmware.alarms, firmware.raw_alarms, firmware.alarm_mask)

    def _fet_status(self) -> bytes:
        closed = self._firmware.fets.closed
        # On a real chip the DCHG and DDSG bits are set while their switch is open.
        pins = 0x10 * (not closed & CHG) | 0x20 * (not closed & DSG) | 0x40 * self.alert
        return bytes([0, 0, 0, self._firmware.fets.status | pins])
