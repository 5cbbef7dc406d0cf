"""The BQ76952's driver, against bytes from real chips and TI's examples, and on the emulator."""

import math
import struct
from contextlib import suppress
from dataclasses import fields, replace

import numpy as np
import pytest

from bms.service.probe import survey
from bms.testing import Bench
from drivers.bq769x2.driver import Bq769x2
from drivers.bq769x2.encoding import encode
from drivers.bq769x2.link import Link, uses_crc
from drivers.bq769x2.registers import Setting, Subcommand
from drivers.families import CHIPS
from drivers.family import Board
from drivers.off import turn_off
from hal.errors import (
    HardwareError,
    NoAnswerError,
    SettingsLostError,
    UnsupportedSettingError,
)
from hal.front_end import BOTH_CLOSED, BOTH_OPEN, Protections, Switches, Trip
from sim_backend.bq769x0 import bus as old_bus
from sim_backend.bq769x0 import chip as old_chip
from sim_backend.bq769x0 import spec as old_spec
from sim_backend.bq769x2.bus import EmulatedBus
from sim_backend.bq769x2.chip import BootPin, EmulatedChip
from sim_backend.bq769x2.spec import ChipSpec, Quirks
from sim_backend.pins import Pins
from sim_backend.player import Player

WANTED = Protections(3.65, 2, 2.5, 4, 100, 1.28, 270, 200e-6, 60, -2, 47, -22, 57, 10)
BOARD = Board(CHIPS["bq76952"], 4, 0x08, True, 0.0003, (1, 3))
EACH_QUIRK = [Quirks(), *(Quirks(**{field.name: True}) for field in fields(Quirks))]


class Tape:
    """A bus that keeps what is written, and reads from captured wire bytes."""

    def __init__(self, wire):
        self.wire, self.written = wire, []

    def transfer(self, address, write, read_count=0):
        assert address == 0x08
        if not read_count:
            self.written.append(write.hex(" ").upper())
        return bytes.fromhex(self.wire.get(write[0], "")).ljust(read_count, b"\0")[:read_count]


def taped(crc, wire=None):
    tape = Tape({0x12: "84 C4 21 E7 00 00 00 00" if crc else "84 21"} | (wire or {}))
    return Link(tape, 0x08, crc), tape


# From a BQ7695202 (aQuatonomous/MCU-BMS-v1), and the last from TI's software guide.
@pytest.mark.parametrize(
    ("register", "wire", "value"),
    [
        (0x12, "84 C4 21 E7", 0x2184),
        (0x14, "BA 03 0F 2D", 4026),
        (0x1C, "FF 8E FF F3", 0xFFFF),
        (0x32, "BB 3A 0F 2D", 4027),
        (0x34, "13 16 08 38", 2067),
        (0x3A, "07 56 00 00", 7),
        (0x64, "E3 EC 06 12", 0x06E3),
        (0x66, "00 9D F8 E6", 0xF800),
        (0x68, "17 D4 0C 24", 3095),
        (0x14, "68 33 0B 31", 2920),
    ],
)
def test_captured_reads_pass_and_fail_with_any_bit_flipped(register, wire, value):
    assert taped(True, {register: wire})[0].word(register) == value
    for bit in range(32):
        flipped = (int(wire.replace(" ", ""), 16) ^ 1 << bit).to_bytes(4).hex()
        with pytest.raises(HardwareError, match="CRC"):
            taped(True, {register: flipped})[0].word(register)


PAGE = "88 00 00 00 98 D5 56 00 E4 E6 E2 00 00 F8 FC F7 F4 00 32 00 32 4A 00 56 4A 00 02 02 00 0A 0F 02"  # noqa: E501


@pytest.mark.parametrize(
    ("code", "echo", "data", "checksum"),
    [
        (Subcommand.DEVICE_NUMBER, "01 00", "95 76", "F3"),
        (Subcommand.MANUFACTURING_STATUS, "57 00", "50 00", "58"),
        (Setting.ENABLED_A, "61 92", PAGE, "C9"),
    ],
)
def test_captured_answers_pass_only_with_their_echo_and_checksum(code, echo, data, checksum):
    wire = {0x3E: echo, 0x40: data, 0x60: checksum, 0x61: f"{len(data.split()) + 4:02X}"}
    assert taped(False, wire)[0].ask(code) == bytes.fromhex(data)
    for wrong in ({0x3E: "FF FF"}, {0x60: "00"}, {0x61: "FF"}):
        with pytest.raises(HardwareError, match="no sound answer"):
            taped(False, wire | wrong)[0].ask(code)


@pytest.mark.parametrize(
    ("code", "data", "plain", "with_crc"),
    [
        (Subcommand.FET_ENABLE, "", ["3E 22 00"], ["3E 22 63 00 00"]),
        (Subcommand.SET_CFGUPDATE, "", ["3E 90 00"], ["3E 90 74 00 00"]),
        (Subcommand.EXIT_CFGUPDATE, "", ["3E 92 00"], ["3E 92 7A 00 00"]),
        (Setting.ENABLED_A, "8C", ["3E 61 92 8C", "60 80 05"],
         ["3E 61 AD 92 F7 8C AD", "60 80 DE 05 1B"]),
        (Subcommand.FET_CONTROL, "0C", ["3E 97 00 0C", "60 5C 05"],
         ["3E 97 61 00 00 0C 24", "60 5C C4 05 1B"]),
        (Subcommand.CB_ACTIVE_CELLS, "05 00", ["3E 83 00 05 00", "60 77 06"],
         ["3E 83 0D 00 00 05 1B 00 00", "60 77 15 06 12"]),
    ],
)  # fmt: skip
def test_write_vectors(code, data, plain, with_crc):
    for crc, frames in ((False, plain), (True, with_crc)):
        link, tape = taped(crc)
        link.send(code, bytes.fromhex(data))
        assert tape.written == frames


def test_nothing_but_the_list_can_be_sent():
    link, tape = taped(False)
    for code in (0x00A1, 0x001D, 0x0030, 0x0090, 0x925F):
        for send in (link.send, link.ask):
            with pytest.raises(ValueError, match="not on the list"):
                send(code)
    with pytest.raises(ValueError, match="takes 2 bytes"):
        link.send(Setting.POWER_CONFIG, bytes(3))
    assert tape.written == []
    dangerous = {0xA0, 0xA1, 0x70, 0x1C, 0x1D, 0x1E, 0x1F, 0x20, 0x24, 0x30, 0x35, 0x98}
    assert max(Subcommand) < 0x100
    assert dangerous.isdisjoint(Subcommand)
    written = {at + n for at in Setting for n in range(struct.calcsize(at.form))}
    assert written.isdisjoint([*range(0x9236, 0x923B), *range(0x9256, 0x925F), 0x9343])
    # TI's default, in which no permanent fail blows the fuse or reaches OTP.
    assert encode(WANTED, BOARD).registers[0x925F] == 0x0002


@pytest.mark.parametrize("crc", [False, True])
def test_the_wrong_variant_gets_no_write(crc):
    _, tape = taped(crc)
    assert uses_crc(tape, 0x08) is crc
    with pytest.raises(HardwareError, match=f"crc = {str(crc).lower()}"):
        Link(tape, 0x08, not crc).send(Subcommand.ALL_FETS_OFF)
    assert tape.written == []


def test_the_settings_are_those_of_tis_formulas():
    values = encode(WANTED, BOARD).registers
    # The gains for 0.3 mΩ, as Libre Solar's firmware writes them.
    assert struct.pack("<f", values[0x91A8]).hex(" ") == "f2 d2 c9 41"
    assert struct.pack("<f", values[0x91AC]).hex(" ") == "80 a1 e5 4a"
    # 3.643 V, 2.530 V, 80 mV, 195 µs, 100 A in 10 mA, and the inputs of a real 4s board.
    expected = {0x9278: 72, 0x9275: 50, 0x9286: 4, 0x9287: 14, 0x928A: -10000, 0x9304: 0x8007}
    assert {at: values[at] for at in expected} == expected
    assert (values[0x9303], values[0x9234], values[0x92B2]) == (0x06, 0x2880, 10)


@pytest.mark.parametrize(
    "wish",
    [{"cell_max_v": 0.9}, {"cell_min_v": 4.1}, {"discharge_max_a": 13}, {"short_circuit_a": 33}],
)
def test_what_it_could_only_make_looser_is_refused(wish):
    with pytest.raises(UnsupportedSettingError, match=next(iter(wish))):
        encode(replace(WANTED, **wish), BOARD)


class Live:
    load_v = None

    def __init__(self, quirks=None, crc=True, wanted=WANTED, awake=True, ts=(1, 3), otp=()):
        spec = ChipSpec((0, 1, 2, 15), 0.0003, crc, ts, quirks=quirks or Quirks(), otp=otp)
        self.chip = EmulatedChip(spec, awake=awake)
        self.board = replace(BOARD, crc=crc, thermistors=ts)
        self.bus, self.clock = EmulatedBus(self.chip, 0), Player(self.chip, self.pins(), 0.0)
        self.driver = Bq769x2(self.bus, self.clock, self.board, BootPin(self.chip))
        if wanted:
            self.driver.configure(wanted)
            self.run(1.5)
            self.driver.set_switches(BOTH_CLOSED)
            self.run(1)

    def pins(self, current_a=0.0, celsius=25.0):
        return Pins(np.full(4, 3.3), current_a, (25.0, celsius), load_v=self.load_v)

    def run(self, seconds, host=True, **pins):
        for _ in range(round(4 * seconds)):
            self.clock.play(self.clock.now_s() + 0.25, self.pins(**pins))
            seen = self.driver.read() if host else None
        return seen


@pytest.mark.parametrize("quirks", EACH_QUIRK)
def test_without_the_host_it_opens_both_and_stops_bleeding(quirks):
    live = Live(quirks)
    live.driver.set_bleeding(frozenset({0, 3}))
    assert live.run(60).balancing.bleeding == live.chip.bleeding == {0, 3}
    assert live.chip.switches == BOTH_CLOSED
    live.run(11.5, host=False)
    assert (live.chip.switches, live.chip.bleeding) == (BOTH_OPEN, set())
    # The next host's first words end the watchdog's trip, and must not let anything close.
    live.driver = Bq769x2(live.bus, live.clock, live.board)
    live.driver.configure(WANTED)
    for _ in range(20):
        live.run(0.25)
        assert live.chip.switches == BOTH_OPEN
    assert live.chip.violations == []


@pytest.mark.parametrize("quirks", EACH_QUIRK)
def test_a_reset_is_noticed_and_closes_nothing(quirks):
    live = Live(quirks)
    live.chip.reset()
    live.run(0.5, host=False)
    with pytest.raises(SettingsLostError):
        live.driver.read()
    with pytest.raises(SettingsLostError):
        live.driver.set_switches(BOTH_CLOSED)
    assert live.chip.switches == BOTH_OPEN


@pytest.mark.parametrize(
    ("pins", "trips", "left"),
    [
        ({"current_a": 85.0}, {Trip.CHARGE_OVERCURRENT}, Switches(False, True)),
        ({"current_a": -105.0}, {Trip.OVERCURRENT}, Switches(True, False)),
        ({"current_a": -400.0}, {Trip.SHORT_CIRCUIT}, Switches(True, False)),
        ({"celsius": -3.0}, {Trip.CHARGE_COLD}, Switches(False, True)),
        ({"celsius": 48.0}, {Trip.CHARGE_HOT}, Switches(False, True)),
        ({"celsius": 58.0}, {Trip.CHARGE_HOT, Trip.DISCHARGE_HOT}, BOTH_OPEN),
        ({"celsius": -23.0}, {Trip.CHARGE_COLD, Trip.DISCHARGE_COLD}, BOTH_OPEN),
    ],
)
def test_a_trip_stays_although_the_chip_forgets_it(pins, trips, left):
    live = Live()
    for _ in range(16):
        if live.run(0.25, **pins).trips:
            break
    seen = live.run(30)
    assert (seen.trips, seen.switches, live.chip.switches) == (trips, left, left)
    for _ in range(20):
        live.driver.clear_trips(live.run(0.25).trips)
    assert (live.run(0.25).trips, live.chip.switches) == (set(), left)
    assert live.driver.set_switches(BOTH_CLOSED) == live.run(0.5).switches == BOTH_CLOSED
    assert live.chip.switches == BOTH_CLOSED


def test_it_never_tries_a_short_again_by_itself():
    live = Live()
    live.run(0.25, host=False, current_a=-400.0)
    for _ in range(36):
        live.run(0.25, host=False)
        assert not live.chip.switches.discharge


@pytest.mark.parametrize(("bypass_a", "conducts"), [(None, False), (5.0, True)])
def test_a_held_switch_spares_its_diode_only_if_asked_to(bypass_a, conducts):
    live = Live(wanted=replace(WANTED, diode_bypass_a=bypass_a))
    live.run(4, celsius=-5.0)
    seen = live.run(2, celsius=-5.0, current_a=-20.0)
    assert (seen.switches, seen.second_master) == (Switches(False, True), None)
    assert live.chip.switches.charge is conducts
    seen = live.run(2, celsius=-5.0)
    assert (seen.second_master, live.chip.switches.charge) == (None, False)


def test_a_diode_that_is_spared_before_the_mean_current_shows_is_no_second_master():
    live = Live(wanted=replace(WANTED, diode_bypass_a=15.0))
    live.driver.set_switches(Switches(False, True))
    live.run(2)
    for _ in range(20):
        live.clock.play(live.clock.now_s() + 0.03, live.pins(-20.0))
        assert live.driver.read().second_master is None
    assert live.chip.switches.charge


@pytest.mark.parametrize("crc", [False, True])
def test_a_noisy_bus_never_makes_it_misuse_the_chip(crc):
    live = Live(crc=crc)
    live.chip.failures.bus_error_rate = 0.05
    for _ in range(40):
        with suppress(HardwareError):
            live.driver.configure(WANTED)
            live.run(1.5)
            assert live.chip.switches == BOTH_OPEN
    live.chip.failures.bus_error_rate = 0
    live.driver.configure(WANTED)
    live.run(1.5)
    live.driver.set_switches(BOTH_CLOSED)
    assert live.run(1).switches == live.chip.switches == BOTH_CLOSED


def test_large_currents_do_not_overflow():
    assert Live().run(0.5, current_a=-99.0).current_a == pytest.approx(-99, abs=0.03)


@pytest.mark.parametrize("crc", [False, True])
def test_turning_off_and_shipping(crc):
    live = Live(crc=crc)
    live.driver.set_bleeding(frozenset({1}))
    turn_off(live.bus, "bq76952", 0x08, crc)
    live.run(1.5, host=False)
    assert (live.chip.switches, live.chip.bleeding) == (BOTH_OPEN, set())
    live.driver.ship()
    with pytest.raises(NoAnswerError):
        turn_off(live.bus, "bq76952", 0x08, crc)
    live.driver.configure(WANTED)
    assert math.isclose(live.run(1.5).pack_v, 13.2)
    assert live.chip.violations == []


class ReadOnly:
    def __init__(self, bus):
        self.bus = bus

    def transfer(self, address, write, read_count=0):
        assert (len(write), read_count > 0) == (1, True)
        return self.bus.transfer(address, write, read_count)


@pytest.mark.parametrize("crc", [False, True])
def test_probing_tells_the_families_and_variants_apart_by_reading(crc):
    live = Live(crc=crc, wanted=None)
    live.run(1, host=False)
    (found,) = survey(ReadOnly(live.bus))
    assert (found.chip.name, found.crc, list(found.cell_v)) == ("bq76952", crc, [0, 1, 2, 15])
    for cell_v in np.linspace(2.5, 4.2, 40):
        chip = old_chip.EmulatedChip(old_spec.ChipSpec(3, 15, 0.001, 0x08, crc))
        chip.sense(Pins(np.full(15, cell_v), 0.0, (25.0,)), 3)
        (found,) = survey(ReadOnly(old_bus.EmulatedBus(chip)))
        assert (found.chip.name, found.crc, chip.violations) == ("bq76940", crc, [])


def test_a_dead_host_leaves_a_charging_pack_open():
    bench = Bench("lfp-16s", plant={"soc_percent": 50})
    bench.step(do="charge", current_a=50, voltage_v=56, duration_s=10)
    assert bench.truth.current_a == pytest.approx(50)
    plant = bench._bench.simulator.plant
    for _ in range(48):
        plant.sleep(0.25)
    assert plant.current_a == 0


def test_an_overcurrent_ends_although_the_host_draws_through_the_shunt():
    live = Live()
    live.run(3, current_a=-105.0)
    for _ in range(32):
        live.driver.clear_trips(live.run(0.25, current_a=-0.4).trips)
    assert live.run(0.25, current_a=-0.4).trips == set()


def test_a_shutdown_that_a_charger_has_put_off_does_not_outlast_the_next_start():
    live = Live(Quirks(answers_in_soft_shutdown=True))
    live.load_v = 14.0
    live.run(0.5)
    with pytest.raises(HardwareError, match="stays awake"):
        live.driver.ship()
    live.driver.configure(WANTED)
    live.run(1.5)
    live.driver.set_switches(BOTH_CLOSED)
    assert live.run(2).switches == live.chip.switches == BOTH_CLOSED


def test_a_switch_that_has_stopped_sparing_its_diode_stays_open_when_its_trip_ends():
    live = Live(wanted=replace(WANTED, diode_bypass_a=5.0))
    live.driver.clear_trips(live.run(4, celsius=-5.0, current_a=-20.0).trips)
    assert live.driver.set_switches(BOTH_CLOSED) == BOTH_CLOSED
    assert live.run(1, celsius=-5.0).switches == Switches(False, True)
    live.run(6)
    assert not live.chip.switches.charge


def test_probing_warns_that_it_feeds_the_watchdog():
    live = Live()
    live.run(12, host=False)
    (found,) = survey(live.bus)
    assert "bms off" in found.findings[-1]
