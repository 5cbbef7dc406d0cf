"""Data memory: where each setting lies, its default, and what may be written to it."""

import math
import struct
from typing import NamedTuple

FIRST, END = 0x9180, 0x9380
BLOCK = 32
FACTORY_CELL_GAIN = 12120
PINS = ("cfetoff", "dfetoff", "alert", "ts1", "ts2", "ts3", "hdq", "dchg", "ddsg")


class Setting(NamedTuple):
    address: int
    # As `struct` names it.
    kind: str
    default: float
    lowest: float = -math.inf
    highest: float = math.inf


def _temperature_limit(name: str, address: int, trip_c: int, release_c: int) -> dict[str, Setting]:
    kind, *bounds = ("B", 0, 150) if name == "otf" else ("b", -40, 120)
    return {
        name: Setting(address, kind, trip_c, *bounds),
        f"{name}_delay": Setting(address + 1, "B", 2),
        f"{name}_release": Setting(address + 2, kind, release_c, *bounds),
    }


_CURVE = (-15524, 26423, -22664, 28834, 672, -371, 708, -3498, 5051)
SETTINGS = {
    **{f"cell_gain_{n}": Setting(0x9180 + 2 * n, "h", 0) for n in range(16)},
    "cc_gain": Setting(0x91A8, "f", 7.4768, 0.01, 1000),
    "capacity_gain": Setting(0x91AC, "f", 2230042.463, 2982, 2.99e8),
    "cell_offset": Setting(0x91B0, "h", 0),
    "offset_samples": Setting(0x91C6, "H", 64),
    "board_offset": Setting(0x91C8, "h", 0),
    "cuv_override": Setting(0x91D4, "H", 0xFFFF),
    "cov_override": Setting(0x91D6, "H", 0xFFFF),
    **{f"curve_{n}": Setting(0x91EA + 2 * n, "h", value) for n, value in enumerate(_CURVE)},
    "curve_adc0": Setting(0x91FE, "h", 11703),
    "deadband": Setting(0x922D, "B", 9),
    "power": Setting(0x9234, "H", 0x2982),
    "comm_idle": Setting(0x923D, "B", 0),
    "shutdown_cell": Setting(0x923F, "h", 0),
    "shutdown_stack": Setting(0x9241, "h", 600),
    "shutdown_delay": Setting(0x9243, "B", 1, 0, 63),
    "shutdown_die": Setting(0x9244, "B", 85, 0, 150),
    "shutdown_die_delay": Setting(0x9245, "B", 5, 0, 254),
    "sleep_current": Setting(0x9248, "h", 20),
    "sleep_period": Setting(0x924A, "B", 5),
    "shutdown_charger_delta": Setting(0x9250, "h", 200, 10, 8500),
    "fet_off_delay": Setting(0x9252, "B", 0, 0, 127),
    "command_delay": Setting(0x9253, "B", 0, 0, 254),
    "protection": Setting(0x925F, "H", 0x0002),
    "enabled_a": Setting(0x9261, "B", 0x88),
    "enabled_b": Setting(0x9262, "B", 0),
    "enabled_c": Setting(0x9263, "B", 0),
    "opens_chg_a": Setting(0x9265, "B", 0x98),
    "opens_chg_b": Setting(0x9266, "B", 0xD5),
    "opens_chg_c": Setting(0x9267, "B", 0x56),
    "opens_dsg_a": Setting(0x9269, "B", 0xE4),
    "opens_dsg_b": Setting(0x926A, "B", 0xE6),
    "opens_dsg_c": Setting(0x926B, "B", 0xE2),
    "alarm_mask": Setting(0x926D, "H", 0xF800),
    "body_diode": Setting(0x9273, "h", 50, 0),
    "cuv": Setting(0x9275, "B", 50, 20, 80),
    "cuv_delay": Setting(0x9276, "H", 74, 0, 2047),
    "cov": Setting(0x9278, "B", 86, 20, 110),
    "cov_delay": Setting(0x9279, "H", 74, 0, 2047),
    "cuv_hysteresis": Setting(0x927B, "B", 2, 2, 20),
    "cov_hysteresis": Setting(0x927C, "B", 2, 2, 20),
    "occ": Setting(0x9280, "B", 2, 2, 62),
    "occ_delay": Setting(0x9281, "B", 4, 0, 127),
    "ocd1": Setting(0x9282, "B", 4, 2, 100),
    "ocd1_delay": Setting(0x9283, "B", 1, 1, 127),
    "ocd2": Setting(0x9284, "B", 3, 2, 100),
    "ocd2_delay": Setting(0x9285, "B", 7, 1, 127),
    "scd": Setting(0x9286, "B", 0, 0, 15),
    "scd_delay": Setting(0x9287, "B", 2, 1, 31),
    "occ_release": Setting(0x9288, "h", -200),
    "ocd3": Setting(0x928A, "h", -4000),
    "ocd3_delay": Setting(0x928C, "B", 2),
    "ocd_release": Setting(0x928D, "h", 200),
    "ocdl_limit": Setting(0x928F, "B", 0),
    "ocdl_decay": Setting(0x9290, "B", 10),
    "scd_recovery": Setting(0x9294, "B", 5),
    "scdl_limit": Setting(0x9295, "B", 0),
    "scdl_decay": Setting(0x9296, "B", 10),
    **_temperature_limit("otc", 0x929A, 55, 50),
    **_temperature_limit("otd", 0x929D, 60, 55),
    **_temperature_limit("otf", 0x92A0, 80, 65),
    **_temperature_limit("otint", 0x92A3, 85, 80),
    **_temperature_limit("utc", 0x92A6, 0, 5),
    **_temperature_limit("utd", 0x92A9, 0, 5),
    **_temperature_limit("utint", 0x92AC, -20, -15),
    "recovery": Setting(0x92AF, "B", 3),
    "occ_pack_delta": Setting(0x92B0, "h", 200),
    "watchdog": Setting(0x92B2, "H", 60),
    "load_detect": Setting(0x92B4, "B", 0),
    **{f"enabled_pf_{n}": Setting(0x92C0 + n, "B", bits) for n, bits in enumerate((0, 0, 7, 0))},
    **{pin: Setting(0x92FA + n, "B", 0x07 if pin == "ts1" else 0) for n, pin in enumerate(PINS)},
    "da": Setting(0x9303, "B", 0x05),
    "cell_mode": Setting(0x9304, "H", 0),
    "fet_options": Setting(0x9308, "B", 0x0D),
    "charge_pump": Setting(0x9309, "B", 0x01),
    "pchg_start": Setting(0x930A, "h", 0),
    "pchg_stop": Setting(0x930C, "h", 0),
    "predischarge_timeout": Setting(0x930E, "B", 5),
    "predischarge_delta": Setting(0x930F, "B", 50),
    "open_wire_period": Setting(0x9314, "B", 5),
    **{f"interconnect_{n}": Setting(0x9315 + 2 * n, "h", 0) for n in range(16)},
    "balancing": Setting(0x9335, "B", 0),
    "balancing_coldest": Setting(0x9336, "b", -20),
    "balancing_hottest": Setting(0x9337, "b", 60),
    "balancing_die": Setting(0x9338, "b", 70),
    "balancing_interval": Setting(0x9339, "B", 20, 1),
    "balancing_cells": Setting(0x933A, "B", 1),
    "manufacturing": Setting(0x9343, "H", 0x0040),
}
_NAME_AT = {setting.address: name for name, setting in SETTINGS.items()}
# What a real BQ7695202 holds between those.
_GAPS = {
    0x9236: "0D 01 00 00 00 04 20",
    0x923E: "01",
    0x9246: "62 02",
    0x924B: "F4 01 0A D0 07",
    0x926F: "FC F7 F4",
    0x927E: "0A 0F",
    0x9307: "50",
    0x9310: "64 00 32",
}
# The regulators and the bus; the keys.
_FORBIDDEN = frozenset([*range(0x9236, 0x923B), *range(0x9256, 0x925F)])
# PF_FUSE and PF_OTP; OTPW_EN.
_FORBIDDEN_BITS = {"protection": 0x0030, "manufacturing": 0x0080}
_NOT_EMULATED = (
    ("balancing", 0x03, "automatic balancing"),
    ("protection", 0x0600, "recovery of a latch by current"),
    ("enabled_c", 0x14, "COVL or PTO"),
)
# Each of these is emulated only at its default.
_ONLY_DEFAULT = (
    "cuv_override", "cov_override", "fet_off_delay", "command_delay", "load_detect", "pchg_",
    "interconnect_", "enabled_pf_",
)  # fmt: skip
# TI's manual allows only these, if a comparator is to open its switch at once.
_FAST_MASKS = {"opens_chg_a": (0x98, 0x18), "opens_dsg_a": (0xE4, 0x80)}


class Memory:
    def __init__(self) -> None:
        self._bytes = bytearray(END - FIRST)
        for address, text in _GAPS.items():
            self.write(address, bytes.fromhex(text))
        for name, setting in SETTINGS.items():
            self.store(name, setting.default)

    def __getitem__(self, name: str) -> int:
        return int(self.real(name))

    def real(self, name: str) -> float:
        address, kind, *_ = SETTINGS[name]
        return float(struct.unpack_from("<" + kind, self._bytes, address - FIRST)[0])

    def faults(self, name: str) -> int:
        """Three settings A, B and C as one mask, with A lowest."""
        return self[f"{name}_a"] | self[f"{name}_b"] << 8 | self[f"{name}_c"] << 16

    def store(self, name: str, value: float) -> None:
        self.write(SETTINGS[name].address, struct.pack("<" + SETTINGS[name].kind, value))

    def write(self, address: int, data: bytes) -> None:
        data = data[: END - address]
        self._bytes[address - FIRST : address - FIRST + len(data)] = data

    def block(self, address: int, updating: bool) -> bytes:
        image = self._bytes
        if not updating and address < FIRST + 32:
            gains = (self[f"cell_gain_{n}"] or FACTORY_CELL_GAIN for n in range(16))
            image = bytearray(struct.pack("<16h", *gains)) + image[32:]
        return bytes(image[address - FIRST : address - FIRST + BLOCK]).ljust(BLOCK, b"\0")


def objection(address: int, data: bytes) -> str | None:
    """What is wrong with this write, if anything."""
    if _FORBIDDEN.intersection(range(address, address + len(data))):
        return f"forbidden write to {address:#06x}"
    while data:
        if address not in _NAME_AT:
            return f"write to {address:#06x}, where no setting starts"
        name = _NAME_AT[address]
        _, kind, _, lowest, highest = SETTINGS[name]
        size = struct.calcsize(kind)
        if len(data) < size:
            return f"write to a part of {address:#06x}"
        (value,) = struct.unpack_from("<" + kind, data)
        if not lowest <= value <= highest or value not in _FAST_MASKS.get(name, (value,)):
            return f"{value} is out of range for {address:#06x}"
        if name in _FORBIDDEN_BITS and value & _FORBIDDEN_BITS[name]:
            return f"forbidden bits set in {address:#06x}"
        address, data = address + size, data[size:]
    return None


def not_emulated(memory: Memory) -> list[str]:
    """The features that are switched on, and that the emulator lacks."""
    found = [what for name, bits, what in _NOT_EMULATED if memory[name] & bits]
    if any(memory[pin] & 3 == 3 and memory[pin] & 0xF0 for pin in PINS):
        found.append("a thermistor model other than 18K")
    found += [
        f"another {name}"
        for name, setting in SETTINGS.items()
        if name.startswith(_ONLY_DEFAULT) and memory[name] != setting.default
    ]
    endless = not (memory["predischarge_timeout"] or memory["predischarge_delta"])
    if memory["fet_options"] & 0x10 and endless:
        found.append("a pre-discharge with neither a time-out nor a stop delta")
    return found
