"""What each subcommand does, and who may send it."""

import math
from collections.abc import Callable

from sim_backend.bq769x2 import memory
from sim_backend.bq769x2.fets import BOTH, CHG, DSG
from sim_backend.bq769x2.firmware import FET_EN, FULL_ACCESS, SEALED, UNSEALED, Firmware
from sim_backend.bq769x2.protections import OCDL, SCDL

_DEEPSLEEP, _SHUTDOWN, _RESET, _FET_ENABLE, _SEAL = 0x000F, 0x0010, 0x0012, 0x0022, 0x0030
_MANU_DATA, _CB_ACTIVE_CELLS, _SET_CFGUPDATE, _FET_CONTROL = 0x0070, 0x0083, 0x0090, 0x0097
_UNSEAL_KEYS, _FULL_ACCESS_KEY = (0x0414, 0x3672), 0xFFFF
_PAIR_S = 4.0
_FORBIDDEN = {
    code: what
    for what, codes in {
        "burns the OTP": (0x00A0, 0x00A1),
        "blows the fuse": (0x001D,),
        "meddles with the permanent fails": (0x2857, 0x29A3, 0x0024),
        "toggles a switch for a test": (0x001C, 0x001E, 0x001F, 0x0020),
        "changes the security": (_SEAL, 0x0035),
        "changes the bus mode": (0x29BC, 0x29E7, 0x7C35, 0x7C40),
        "switches the regulators": (0x0098,),
        "recalibrates a comparator": (0xF090, 0xF091),
    }.items()
    for code in codes
}


def in_memory(code: int) -> bool:
    return memory.FIRST <= code < memory.END


class Subcommands:
    def __init__(
        self, firmware: Firmware, violate: Callable[[str], None], reset: Callable[[], None]
    ) -> None:
        self._firmware = firmware
        self._violate = violate
        self._previous, self._previous_s = 0, -math.inf
        # The code before this one, if it was recent enough to make a pair with it.
        self._paired: int | None = None
        measurements = firmware.measurements
        self._answers: dict[int, Callable[[], bytes]] = {
            0x0001: lambda: b"\x95\x76",
            0x0057: self._manufacturing_status,
            _MANU_DATA: lambda: bytes(32),
            0x0075: measurements.status5,
            0x0076: measurements.status6,
            0x0077: measurements.status7,
            _CB_ACTIVE_CELLS: lambda: firmware.balancing.active.to_bytes(2, "little"),
        }
        self._actions: dict[int, Callable[[], None]] = {
            0x000E: lambda: self._sleep_deeply(False),
            _DEEPSLEEP: lambda: self._sleep_deeply(True),
            _SHUTDOWN: self._shut_down,
            _RESET: reset,
            _FET_ENABLE: self._toggle_fets,
            0x0082: measurements.restart_charge,
            _SET_CFGUPDATE: lambda: firmware.ask_for_update(True),
            0x0092: self._leave_update,
            0x0093: lambda: self._order_off(DSG),
            0x0094: lambda: self._order_off(CHG),
            0x0095: lambda: self._order_off(BOTH),
            0x0096: self._release_all,
            _FET_CONTROL: lambda: None,
            0x0099: lambda: self._allow_sleep(True),
            0x009A: lambda: self._allow_sleep(False),
            0x009B: lambda: firmware.protections.recover(OCDL),
            0x009C: lambda: firmware.protections.recover(SCDL),
            0x009E: lambda: self._detect_load(True),
            0x009F: lambda: self._detect_load(False),
            _UNSEAL_KEYS[0]: lambda: None,
            _UNSEAL_KEYS[1]: lambda: self._unlock(_UNSEAL_KEYS[0], SEALED, UNSEALED),
            _FULL_ACCESS_KEY: lambda: self._unlock(_FULL_ACCESS_KEY, UNSEALED, FULL_ACCESS),
        }

    def start(self, code: int) -> bool:
        """The host has written a code. Returns whether it has an answer."""
        firmware = self._firmware
        self._paired = self._previous if firmware.time_s - self._previous_s <= _PAIR_S else None
        self._previous, self._previous_s = code, firmware.time_s
        if code in self._answers:
            return True
        if in_memory(code):
            return firmware.security != SEALED
        if code in _FORBIDDEN:
            self._violate(f"forbidden subcommand {code:#06x}, which {_FORBIDDEN[code]}")
        elif code not in self._actions:
            self._violate(f"unknown subcommand {code:#06x}")
        elif firmware.security != SEALED or code not in (_RESET, _FET_ENABLE, _SET_CFGUPDATE):
            self._actions[code]()
            firmware.react()
        return False

    def answer(self, code: int) -> bytes:
        if code in self._answers:
            return self._answers[code]()
        return self._firmware.memory.block(code, self._firmware.updating)

    def accept(self, code: int, data: bytes) -> None:
        """The host has written data, and a checksum that fits."""
        firmware = self._firmware
        if in_memory(code):
            self._write_memory(code, data)
        elif code == _FET_CONTROL and len(data) == 1:
            if data[0] & 3 in (1, 2):
                self._violate("DSG and PDSG are held apart, and TI does not say what follows")
            firmware.fets.control(DSG * (data[0] & 1) | CHG * (data[0] >> 2 & 1))
        elif code == _CB_ACTIVE_CELLS and len(data) == 2:
            mask = int.from_bytes(data, "little")
            if objection := firmware.balancing.objection(mask):
                self._violate(objection)
            firmware.balancing.order(mask)
        elif code == _MANU_DATA:
            self._violate(f"forbidden subcommand {code:#06x} with data, which can reach the OTP")
        else:
            self._violate(f"subcommand {code:#06x} does not take {len(data)} bytes")
        firmware.react()

    def _write_memory(self, address: int, data: bytes) -> None:
        firmware, quirks = self._firmware, self._firmware.spec.quirks
        objection = memory.objection(address, data)
        if objection:
            self._violate(objection)
        if not firmware.writable:
            self._violate(f"write to {address:#06x} outside CONFIG_UPDATE")
        improper = objection or not firmware.writable
        locked = firmware.security >= (UNSEALED if quirks.unsealed_cannot_write else SEALED)
        if not locked and not (improper and quirks.improper_writes_are_dropped):
            firmware.memory.write(address, data)

    def _leave_update(self) -> None:
        for feature in memory.not_emulated(self._firmware.memory):
            self._violate(f"{feature} is not emulated")
        self._firmware.ask_for_update(False)

    def _manufacturing_status(self) -> bytes:
        firmware = self._firmware
        status = firmware.memory["manufacturing"] & ~FET_EN | FET_EN * firmware.fets.enabled
        return status.to_bytes(2, "little")

    def _toggle_fets(self) -> None:
        firmware = self._firmware
        firmware.fets.enabled = not firmware.fets.enabled
        status = int.from_bytes(self._manufacturing_status(), "little")
        firmware.memory.store("manufacturing", status)

    def _order_off(self, fets: int) -> None:
        self._firmware.fets.ordered_off |= fets

    def _release_all(self) -> None:
        self._firmware.fets.held = self._firmware.fets.ordered_off = 0

    def _allow_sleep(self, allowed: bool) -> None:
        self._firmware.may_sleep = allowed
        if not allowed:
            self._firmware.wake()

    def _sleep_deeply(self, wanted: bool) -> None:
        if not wanted or self._paired == _DEEPSLEEP:
            self._firmware.deep_asleep = wanted

    def _shut_down(self) -> None:
        if self._firmware.security != SEALED or self._paired == _SHUTDOWN:
            self._firmware.shutting_down = True

    def _detect_load(self, on: bool) -> None:
        self._firmware.detecting_load = on

    def _unlock(self, first_key: int, before: int, after: int) -> None:
        if self._paired == first_key and self._firmware.security == before:
            self._firmware.security = after
