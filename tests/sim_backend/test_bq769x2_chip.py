"""The BQ76952 emulator by raw bytes, against TI's manual and captures from a real chip."""

import math
import struct

import crcmod.predefined
import numpy as np
import pytest

from sim_backend.bq769x2.bus import EmulatedBus
from sim_backend.bq769x2.chip import AlertPin, BootPin, EmulatedChip
from sim_backend.bq769x2.spec import ChipSpec, Quirks, Tolerances
from sim_backend.pins import Pins

crc8 = crcmod.predefined.mkCrcFun("crc-8")
OPEN, CLOSED, CHARGE_ONLY, DISCHARGE_ONLY = (0, 0), (1, 1), (1, 0), (0, 1)


@pytest.fixture
def no_protocol_violations():
    """These tests misuse the chip on purpose."""


class Bench:
    """Four cells on a 1 mΩ shunt, and a host."""

    def __init__(self, crc=False, **spec):
        self.chip = EmulatedChip(ChipSpec((0, 1, 2, 15), 1e-3, crc, **spec))
        self.bus = EmulatedBus(self.chip)
        self.pins = Pins(np.full(4, 3.3), 0.0, (25.0,))

    def run(self, seconds, step_s=0.25, cell_v=None, **pins):
        if cell_v is not None:
            pins["cell_v"] = np.zeros(4) + cell_v
        self.pins = self.pins._replace(**pins)
        for _ in range(round(seconds / step_s)):
            self.chip.sense(self.pins, step_s)
        return self.chip.switches

    def send(self, *frames):
        for frame in frames:
            self.bus.transfer(8, bytes.fromhex(frame))

    def wire(self, register, count):
        return self.bus.transfer(8, bytes([register]), count)

    def read(self, register, count):
        if self.chip.spec.crc:
            return self.wire(register, 2 * count)[::2]
        return self.wire(register, count)

    def value(self, register, kind="H"):
        return struct.unpack("<" + kind, self.read(register, struct.calcsize(kind)))[0]

    def write(self, register, data):
        if self.chip.spec.crc:
            first = [data[0], crc8(bytes([0x10, register, data[0]]))]
            data = bytes(first + [x for byte in data[1:] for x in (byte, crc8(bytes([byte])))])
        self.bus.transfer(8, bytes([register]) + data)

    def order(self, code, data=""):
        message = code.to_bytes(2, "little") + bytes.fromhex(data)
        self.write(0x3E, message)
        if data:
            self.write(0x60, bytes([~sum(message) & 0xFF, len(message) + 2]))

    def ask(self, code):
        self.order(code)
        assert [self.value(0x3E), self.value(0x3E)] == [0xFFFF, code]
        return self.read(0x40, self.value(0x61, "B") - 4)

    def await_update(self, wanted):
        assert [self.value(0x12) & 1, self.value(0x12) & 1] == [not wanted, wanted]

    def configure(self, settings):
        self.order(0x90)
        self.await_update(True)
        for address, data in settings.items():
            self.order(address, data)
        self.order(0x92)
        self.await_update(False)


def running(settings=None, **spec):
    bench = Bench(**spec)
    bench.configure({0x9234: "8028", 0x9304: "0780", 0x9343: "5000"} | (settings or {}))
    assert bench.run(1) == CLOSED
    assert bench.chip.violations == []
    return bench


@pytest.mark.parametrize(
    ("register", "wire"),
    [
        (0x03, "00 98"),
        (0x14, "BA 03 0F 2D"),
        (0x1C, "FF 8E FF F3"),
        (0x32, "BB 3A 0F 2D"),
        (0x3A, "07 56 00 00"),
        (0x64, "E3 EC 06 12"),
        (0x66, "00 9D F8 E6"),
        (0x68, "17 D4 0C 24"),
        (0x7F, "30 95"),
    ],
)
def test_direct_commands_match_a_real_chip(register, wire):
    bench = Bench(crc=True, die_c=36.35)
    bench.run(2, cell_v=[4.026, 4.0, 4.0, 4.027], current_a=0.007)
    bench.order(0x9A)
    assert bench.wire(register, len(wire.split())) == bytes.fromhex(wire)


def test_a_pending_shutdown_matches_a_real_chip():
    bench = Bench(
        crc=True, quirks=Quirks(por_clear_after_reset=True, answers_in_soft_shutdown=True)
    )
    bench.order(0x10)
    bench.run(0.5, terminal_v=16.0)
    assert bench.wire(0x12, 4) == bytes.fromhex("84 C4 21 E7")


@pytest.mark.parametrize(
    ("code", "data", "checksum"),
    [
        (0x0001, "9576", 0xF3),
        (0x0057, "5000", 0x58),
        (0x9234, "82290D0100000004200001000058020155056202140005F4010AD007C8000000", 0x8B),
        (0x9261, "8800000098D55600E4E6E20000F8FCF7F4003200324A00564A000202000A0F02", 0xC9),
        (0x92FA, "00000007000000000005000000500D0100000000053264003200050000000000", 0x37),
    ],
)
def test_the_buffer_matches_a_real_chip(code, data, checksum):
    bench = Bench(crc=True)
    bench.send("3E 22 63 00 00")
    assert bench.ask(code) == bytes.fromhex(data)
    assert bench.value(0x60, "B") == checksum


@pytest.mark.parametrize(
    ("crc", "frames"),
    [
        (
            False,
            "3E9000, 3E61928C 608005 3E80917A30 604406, 3E9200, 3E97000C 605C05 3E83000500 607706",
        ),
        (
            True,
            "3E90740000, 3E61AD92F78CAD 6080DE051B 3E800491FE7A613090 60448C0612, 3E927A0000,"
            "3E976100000C24 605CC4051B 3E830D0000051B0000 6077150612",
        ),
    ],
)
def test_write_vectors(crc, frames):
    bench = running(crc=crc)
    enter, settings, leave, orders = (part.split() for part in frames.split(","))
    bench.send(*enter)
    bench.await_update(True)
    bench.send(*settings, *leave)
    bench.await_update(False)
    bench.send(*orders)
    assert bench.run(1) == DISCHARGE_ONLY
    assert bench.chip.bleeding == {0, 2}
    assert bench.ask(0x9261)[0] == 0x8C
    assert bench.value(0x14) == round(3300 * 12410 / 12120)
    assert bench.chip.violations == []


def test_a_reset_leaves_only_cov_and_scd_and_the_fets_off():
    bench = running({0x9261: "FC"})
    assert not bench.value(0x12) & 0x08
    bench.order(0x12)
    assert bench.value(0x12) & 0x08
    assert bench.run(5, cell_v=[1.0, 4.34, 3.3, 3.3], current_a=-9.0) == OPEN
    assert bench.value(0x03, "B") == 0
    bench.run(1, cell_v=4.36, current_a=-11.0)
    assert bench.value(0x03, "B") == 0x88


def test_fet_enable_toggles_and_the_chip_closes_at_its_next_tick():
    bench = Bench()
    bench.order(0x22)
    assert bench.run(0.2, step_s=0.05) == OPEN
    assert bench.run(0.05, step_s=0.05) == CLOSED
    bench.order(0x22)
    assert bench.run(0.5) == OPEN


@pytest.mark.parametrize(
    ("enable", "harm", "relief", "left"),
    [
        ({0x9261: "08"}, {"cell_v": 4.36}, {"cell_v": 4.24}, DISCHARGE_ONLY),
        ({0x9261: "04"}, {"cell_v": 2.52}, {"cell_v": 2.64}, CHARGE_ONLY),
        ({0x9261: "10"}, {"current_a": 4.1}, {"current_a": -0.25}, DISCHARGE_ONLY),
        ({0x9261: "20"}, {"current_a": -8.1}, {"current_a": 0.25}, CHARGE_ONLY),
        ({0x9261: "40"}, {"current_a": -6.1}, {"current_a": 0.25}, CHARGE_ONLY),
        ({0x9263: "80"}, {"current_a": -4.1}, {"current_a": 0.25}, CHARGE_ONLY),
        ({0x9262: "10"}, {"temperature_c": (55,)}, {"temperature_c": (49,)}, DISCHARGE_ONLY),
        ({0x9262: "20"}, {"temperature_c": (60,)}, {"temperature_c": (54,)}, CHARGE_ONLY),
        ({0x9262: "01"}, {"temperature_c": (0,)}, {"temperature_c": (6,)}, DISCHARGE_ONLY),
        ({0x9262: "02"}, {"temperature_c": (0,)}, {"temperature_c": (6,)}, CHARGE_ONLY),
        ({0x9262: "80", 0x9301: "0F"}, {"temperature_c": (80,)}, {"temperature_c": (64,)}, OPEN),
    ],
)
def test_faults_open_their_side_and_clear_themselves(enable, harm, relief, left):
    bench = running(enable | {0x9273: "F401"}, switch_thermistor="dchg")
    assert bench.run(3, **harm) == left
    assert bench.run(10, current_a=0.0) == left
    assert bench.run(2.5, **relief) == left
    assert bench.run(2) == CLOSED


def test_a_short_trips_in_microseconds_and_is_retried():
    bench = running()
    assert bench.chip.seconds_to_trip(-11.0) == pytest.approx(15e-6)
    assert bench.run(15e-6, step_s=15e-6, current_a=-11.0) == OPEN
    assert bench.run(4.75, current_a=0.0) == OPEN
    assert bench.run(1.5) == CLOSED


def test_the_short_circuit_latch_yields_only_once_its_count_has_fallen():
    bench = running({0x9263: "40", 0x9295: "01"})
    bench.run(0.25, current_a=-11.0)
    bench.order(0x9C)
    assert bench.run(20, current_a=0.0) == OPEN
    bench.order(0x9C)
    assert bench.run(1.25) == CLOSED


def test_a_slow_overcurrent_trips_when_it_was_foretold():
    bench = running({0x9263: "80"})
    bench.run(0.3, step_s=0.3)
    left_s = bench.chip.seconds_to_trip(-5.0)
    assert 2 <= left_s <= 3
    assert bench.run(left_s, step_s=left_s, current_a=-5.0) == CHARGE_ONLY


@pytest.mark.parametrize(("place", "switches"), [(-1, DISCHARGE_ONLY), (0, CLOSED)])
def test_a_threshold_moves_with_its_tolerance(place, switches):
    assert running(tolerances=Tolerances(overvoltage=place)).run(1, cell_v=4.34) == switches


def test_the_body_diode_logic_closes_a_held_fet_while_the_current_lasts():
    bench = running()
    bench.order(0x94)
    assert bench.run(1, current_a=-0.04) == DISCHARGE_ONLY
    assert bench.run(0.25, current_a=-1.0) == CLOSED
    left_s = bench.chip.seconds_to_trip(1.0)
    assert left_s < 0.25
    assert bench.run(left_s, step_s=left_s, current_a=1.0) == DISCHARGE_ONLY


@pytest.mark.parametrize(("held", "status"), [("00", 5), ("03", 1), ("0C", 4), ("0F", 0)])
def test_fet_control_and_fet_status_differ(held, status):
    bench = running()
    bench.order(0x97, held)
    assert bench.value(0x7F, "B") & 0x0F == status


def test_config_update_opens_the_fets_and_stops_measuring_and_protecting():
    bench = running()
    bench.order(0x90)
    assert bench.run(5, cell_v=4.5) == OPEN
    assert (bench.value(0x14), bench.value(0x03, "B")) == (3300, 0)


def test_fet_init_off_holds_both_until_they_are_released():
    bench = running()
    bench.configure({0x9308: "2D"})
    assert bench.run(1) == OPEN
    bench.order(0x96)
    assert bench.run(0.25) == CLOSED


def test_an_idle_chip_sleeps_and_opens_the_charge_fet():
    bench = Bench()
    bench.configure({0x9343: "5000"})
    bench.run(2)
    assert (bench.value(0x12), bench.value(0x7F, "B")) == (0x8184, 0x14)
    bench.run(1, current_a=-1.0)
    assert (bench.value(0x12), bench.value(0x7F, "B")) == (0x0184, 0x05)


def test_balancing_stops_after_its_interval():
    bench = running()
    bench.order(0x83, "0080")
    bench.run(19.75)
    assert bench.chip.bleeding == {3}
    bench.run(0.25)
    assert bench.ask(0x83) == bytes(2)


@pytest.mark.parametrize("harm", [{"temperature_c": (61,)}, {"cell_v": 4.4}])
@pytest.mark.parametrize("resumes", [False, True])
def test_heat_or_an_alert_stops_balancing(harm, resumes):
    bench = running({0x9279: "E803"}, quirks=Quirks(balancing_resumes=resumes))
    bench.order(0x83, "0100")
    bench.run(0.5, **harm)
    assert not bench.chip.bleeding
    bench.run(0.5, cell_v=3.3, temperature_c=(25,))
    assert bool(bench.chip.bleeding) == resumes


@pytest.mark.parametrize(("wraps", "reading"), [(False, -32768), (True, 26021)])
def test_the_default_current_unit_overflows(wraps, reading):
    bench = running({0x9286: "0F"}, quirks=Quirks(current_wraps=wraps))
    bench.run(1, current_a=-40.0)
    assert bench.value(0x3A, "h") == reading


def test_the_mean_current_and_the_passed_charge():
    gains = struct.pack("<2f", 7.5684, 7.5684 * 298261.6178).hex()
    bench = running({0x91A8: gains, 0x9303: "06"})
    bench.run(3600, step_s=60, current_a=-2.0)
    assert struct.unpack_from("<h", bench.ask(0x75), 22) == (-200,)
    whole, fraction, seconds = struct.unpack_from("<iII", bench.ask(0x76))
    assert (whole + fraction / 2**32, seconds) == (pytest.approx(-199.5, abs=0.01), 3601)


@pytest.mark.parametrize("full_scale", [False, True])
def test_broken_thermistors_read_implausibly(full_scale):
    bench = running(quirks=Quirks(broken_thermistors_read_full_scale=full_scale))
    bench.run(1, temperature_c=(-math.inf,))
    assert bench.value(0x70, "h") < 2331
    bench.run(1, temperature_c=(math.inf,))
    assert bench.value(0x70, "h") > 3932


def test_the_host_watchdog_forgives_a_long_step_after_traffic():
    bench = running({0x9263: "02"})
    bench.value(0x12)
    assert bench.run(600, step_s=600) == CLOSED
    assert bench.run(60, step_s=60) == OPEN
    assert bench.value(0x07, "B") == 0x02
    assert bench.run(1.25) == CLOSED


def test_a_release_between_long_steps_loses_no_step():
    bench = running()
    bench.order(0x95)
    assert bench.run(60, step_s=60) == OPEN
    bench.order(0x96)
    assert bench.chip.switches == CLOSED


def test_scans_latch_anew_and_raise_alert_until_the_counter_stalls():
    bench = running({0x926D: "8200", 0x92FC: "2A"})
    for stalled, alarms in [(False, 0x82), (True, 0)]:
        bench.chip.failures.counter_stalled = stalled
        bench.send("62 FF FF")
        bench.run(0.25)
        assert (bench.value(0x62), AlertPin(bench.chip).get()) == (alarms, bool(alarms))


def test_data_is_wrong_before_the_poll_and_after_reading_checksum_and_length():
    bench = Bench()
    bench.order(0x9261)
    assert bench.value(0x40, "B") != 0x88
    bench.value(0x3E)
    assert bench.value(0x40, "B") == 0x88
    bench.value(0x60)
    assert bench.value(0x40, "B") != 0x88


def test_a_wrong_checksum_stores_nothing():
    bench = Bench()
    bench.send("3E 61 92 8C", "60 81 05")
    assert bench.ask(0x9261)[0] == 0x88


def test_shutdown_loses_the_settings_and_ts2_wakes_the_chip():
    bench = running()
    bench.order(0x10)
    bench.run(1)
    BootPin(bench.chip).set(True)
    bench.run(0.2, step_s=0.05)
    with pytest.raises(OSError, match="Remote"):
        bench.value(0x12)
    bench.run(0.05, step_s=0.05)
    assert bench.ask(0x9304)[:2] == bytes(2)


def test_a_sealed_chip_takes_no_settings_until_it_has_the_keys():
    bench = Bench()
    bench.chip.seal()
    bench.order(0x90)
    bench.run(0.5)
    assert bench.value(0x12) & 0x301 == 0x300
    for key in (0x0414, 0x3672, 0xFFFF, 0xFFFF):
        bench.order(key)
    assert bench.value(0x12) & 0x301 == 0x100


def test_the_internal_watchdog_keeps_the_settings_and_shows_until_the_next_update():
    bench = running()
    bench.chip.trip_internal_watchdog()
    assert bench.value(0x12) & 0x18 == 0x10
    assert bench.ask(0x9304)[:2] == b"\x07\x80"
    bench.configure({})
    assert bench.value(0x12) & 0x18 == 0


def test_a_permanent_fail_lasts_until_a_reset():
    bench = running()
    bench.chip.failures.internal_fault = True
    bench.run(0.25)
    bench.chip.failures.repair()
    bench.configure({})
    assert bench.run(1) == OPEN
    assert bench.value(0x12) & 0x1000
    bench.order(0x12)
    assert not bench.value(0x12) & 0x1000


def test_a_second_master_undoes_the_hosts_work():
    bench = running()
    bench.order(0x95)
    bench.chip.failures.second_master = True
    assert bench.run(2) == CLOSED
    assert bench.chip.bleeding
    assert bench.ask(0x9278)[0] != 86


def test_frozen_readings_and_ignored_writes():
    bench = running()
    bench.chip.failures.frozen = bench.chip.failures.writes_ignored = True
    bench.order(0x95)
    assert bench.run(1, cell_v=3.5, temperature_c=(40,)) == CLOSED
    assert (bench.value(0x14), bench.value(0x70)) == (3300, pytest.approx(2981.5, abs=1))


@pytest.mark.parametrize(
    "code",
    [
        0x00A0, 0x00A1, 0x001D, 0x2857, 0x29A3, 0x0024, 0x001C, 0x001E, 0x001F, 0x0020,
        0x0030, 0x0035, 0x29BC, 0x29E7, 0x7C35, 0x7C40, 0x0098, 0xF090, 0xF091,
    ],
)  # fmt: skip
def test_forbidden_codes_are_recorded(code):
    bench = Bench()
    bench.order(code)
    (violation,) = bench.chip.violations
    assert violation.startswith(f"forbidden subcommand {code:#06x}")


@pytest.mark.parametrize(
    ("code", "data", "complaint"),
    [
        *((address, "00", "forbidden") for address in (0x9236, 0x923A, 0x9256, 0x925E, 0x0070)),
        (0x925F, "1200", "forbidden"),
        (0x925F, "2200", "forbidden"),
        (0x9343, "C000", "forbidden"),
        (0x9263, "0000", "no setting"),
        (0x9276, "4A", "a part"),
        (0x9275, "51", "out of range"),
        (0x9265, "10", "out of range"),
        (0x9335, "01", "not emulated"),
        (0x91D6, "0000", "not emulated"),
        (0x9333, "0100", "not emulated"),
        (0x0097, "01", "held apart"),
        (0x0097, "02", "held apart"),
        (0x0083, "0480", "neighbours"),
        (0x0083, "1000", "shorted input"),
    ],
)
def test_improper_data_is_recorded(code, data, complaint):
    bench = Bench()
    bench.configure({code: data})
    (violation,) = bench.chip.violations
    assert complaint in violation


@pytest.mark.parametrize(
    ("frames", "complaint"),
    [
        (["3E 90 74 00 00"], "CRCs"),
        (["3E 34 12"], "unknown"),
        (["14 00"], "not writable"),
        (["3E 90 00", "3E 61 92 8C", "60 80 05"], "outside CONFIG_UPDATE"),
    ],
)
def test_improper_frames_are_recorded(frames, complaint):
    bench = Bench()
    bench.send(*frames)
    assert complaint in bench.chip.violations[0]


def test_a_crc_part_refuses_a_plain_frame():
    bench = Bench(crc=True)
    with pytest.raises(OSError, match="Remote"):
        bench.send("3E 22 00")
    assert bench.ask(0x57) == b"\x40\x00"
