"""The expected frames are captures of real packs. None of 60, 62 or a raised alarm is known."""

import random
from types import SimpleNamespace

import pytest
import serial
from hypothesis import given
from hypothesis import strategies as st
from pylontech import Pylontech

from bms.links.inverter.offer import Offer, offer
from bms.links.rs485 import link, replies
from bms.links.rs485.frames import Parser, Request, reply
from bms.settings.links import Rs485
from tests.bms.links.support import HOSTILE, LinkedRig, cable, running
from tests.support import make_pack, wait_for

hexed = bytes.fromhex
CAPTURES = {
    0x4F: ("~2002464F0000FD98", "~200246000000FDB2"),
    0x51: (
        "~200246510000FDAC",
        "~20024600C04055533230303043000000010750796C6F6E2D2D2D2D2D2D2D2D2D2D2D2D2D2D2DEFBD",
    ),
    0x93: ("~20024693E00202FD2D", "~20024600C0220248505443523033313731313132353930F6D2"),
    0x42: (
        "~20024642E00202FD33",
        "~20024600D05E1002080D020D020D020D030D000D010D010D03050B7D0B690B690B690B73FFFA680E"
        "FFFF04FFFF00000174E401B198E906",
    ),
    0x44: (
        "~20024644E00202FD31",
        "~20024600A04210020F000000000000000000000000000000050000000000000000000E00000000F108",
    ),
    0x47: (
        "~200246470000FDA7",
        "~20024600B032100E420BEA0AF00D030A470384D2F0B3B0A7F80D030A47FC7CF27F",
    ),
    0x92: ("~20024692E00202FD2E", "~20024600B01402D002AFC80172FE8EC0F91C"),
    0x61: (
        "~200246610000FDAB",
        "~200246008062C2BF0000550008000864640CFC00020CFB00020BAB0BAC00020BA900020BA80BA80002"
        "0BA800020BB00BB000020BB00002E8CC",
    ),
    0x63: ("~200246630000FDA9", "~20024600D012E100AF0003B603B6C0F9B5"),
}
ASKED = {command: f"{pair[0]}\r".encode() for command, pair in CAPTURES.items()}
ANSWERED = {command: f"{pair[1]}\r".encode() for command, pair in CAPTURES.items()}
STATUS = {
    "stale": False,
    "pack_v": 49.855,
    "current_a": 0.0,
    "soc": 85.0,
    "soh": 100.0,
    "cycles": 0.4,
    "faults": [],
    "outputs": [],
    "charge_switch": True,
    "discharge_switch": True,
    "cell_v": [3.324, *[3.323] * 14],
    "temperature_c": [25.7, 25.7, 25.7, 25.4],
}
OFFER = Offer(53.25, 37, 37, False, False)
PACK = make_pack("generic-lfp", 15, 50)
BOTH = ["charge", "discharge"]


def sealed(text):
    return b"~%s%04X\r" % (text.encode(), Pylontech.get_frame_checksum(text.encode()))


def request(command, info="", address=2, version=0x20):
    length = Pylontech.get_info_length(info.encode())
    return sealed(f"{version:02X}{address:02X}46{command:02X}{length:04X}{info}")


def info_of(frame):
    return hexed(frame[13:-5].decode())


def answers(device, data):
    return b"".join(map(device.answer, Parser().feed(data)))


@pytest.fixture
def ask(monkeypatch):
    """Answers from given readings and limits."""

    def answer(data, pack=PACK, offered=OFFER, settings=None, **changes):
        monkeypatch.setattr(link, "offer", lambda status: offered)
        feed = SimpleNamespace(pack=pack, status=lambda: STATUS | changes, heard=lambda name: None)
        return answers(link.Device(Rs485(port="unused", **settings or {}), feed), data)

    return answer


@pytest.mark.parametrize("command", CAPTURES)
def test_length_and_checksum_are_as_captured(command):
    assert reply(2, info_of(ANSWERED[command])) == ANSWERED[command]
    assert Parser().feed(ASKED[command]) == [
        Request(0x20, 2, command, info_of(ASKED[command]), True)
    ]


def test_names_are_as_captured(ask, monkeypatch):
    pack = make_pack(pack={"name": "HPTCR03171112590", "cell": "generic-lfp", "series": 15})
    assert ask(ASKED[0x4F]) == ANSWERED[0x4F]
    assert ask(ASKED[0x93], pack) == ANSWERED[0x93]
    assert len(ask(ASKED[0x51])) == len(ANSWERED[0x51])
    monkeypatch.setattr(replies, "_NAME", b"US2000C\0\0\0")
    monkeypatch.setattr(replies, "_VERSION", b"\1\7")
    monkeypatch.setattr(replies, "_MAKER", b"Pylon---------------")
    assert ask(ASKED[0x51]) == ANSWERED[0x51]
    system = b"US2000C\0\0\0Pylon---------------\1\7\1HPTCR03171112590"
    assert info_of(ask(request(0x60), pack)) == system


def test_values_are_as_captured(ask):
    readings = {"cell_v": [3.33, 3.33, 3.33, 3.331, 3.328, 3.329, 3.329, 3.331], "soc": 86.0}
    readings |= {"temperature_c": [19.0, 19.0, 19.0, 20.0], "current_a": -0.6, "pack_v": 26.638}
    sent = info_of(ask(ASKED[0x42], make_pack("generic-lfp", 8, 111), **readings))
    # That pack had an unread change, and a board at 21 °C where we give the highest, 20 °C.
    assert sent == b"\0" + info_of(ANSWERED[0x42])[1:].replace(hexed("0B7D"), hexed("0B73"))


def test_system_values_and_quiet_alarms_are_as_captured(ask):
    # That pack also had sensors on its FETs and its board, where we repeat the cells'.
    captured = info_of(ANSWERED[0x61])
    assert info_of(ask(ASKED[0x61], cycles=8)) == captured[:19] + 3 * captured[19:29]
    assert info_of(ask(ASKED[0x44]))[1:] == info_of(ANSWERED[0x44])[1:]


def test_limits_are_as_captured(ask, monkeypatch):
    monkeypatch.setattr(replies, "rs485_cutoff_v", lambda pack: 45)
    assert ask(ASKED[0x92]) == ANSWERED[0x92]
    monkeypatch.setattr(replies, "rs485_cutoff_v", lambda pack: 44.8)
    assert ask(ASKED[0x63], offered=Offer(57.6, 95, 95, False, False)) == ANSWERED[0x63]


def test_parameters_are_as_captured(ask, monkeypatch):
    monkeypatch.setattr(replies, "rs485_cutoff_v", lambda pack: 46)
    limits = {"cell_max_v": 3.65, "cell_min_v": 2.8, "cell_min_release_v": 3.0}
    limits |= {"pack_max_v": 54.0, "pack_min_v": 43.0, "charge_min_c": -10, "charge_max_c": 60}
    limits |= {"discharge_min_c": -10, "discharge_max_c": 60}
    pack = SimpleNamespace(series=15, limits=SimpleNamespace(**limits))
    sent = info_of(ask(ASKED[0x47], pack, Offer(53.2, 90, 90, False, False)))
    # Our low cell is the cut-off's share, 3.067 V, where that pack had 3.05 V.
    assert sent[1:] == info_of(ANSWERED[0x47])[1:].replace(hexed("0BEA"), (3067).to_bytes(2))


@pytest.mark.parametrize(
    ("offered", "in_92", "in_63"),
    [
        (Offer(53, 0, 5, False, False), 0x40, 0x40),
        (Offer(53, 5, 0, True, False), 0xB0, 0xA0),
        (Offer(53, 5, 5, False, True), 0xC8, 0xD0),
    ],
)
def test_each_family_has_its_own_request_bits(ask, offered, in_92, in_63):
    sent = [info_of(ask(ASKED[command], offered=offered))[-1] for command in (0x92, 0x63)]
    assert sent == [in_92, in_63]


@pytest.mark.parametrize(("fine", "limit"), [(False, 370), (True, 3700)])
def test_the_current_scale_changes_only_63(ask, fine, limit):
    given = {"settings": {"fine_currents": fine}, "current_a": -1.5}
    assert info_of(ask(ASKED[0x61], **given))[2:4] == (-150).to_bytes(2, signed=True)
    assert info_of(ask(ASKED[0x63], **given))[4:8] == 2 * limit.to_bytes(2)
    assert info_of(ask(ASKED[0x92], **given))[5:9] == hexed("0172 FE8E")


@pytest.mark.parametrize(("fixed", "sender"), [(False, b"12"), (True, b"02")])
@pytest.mark.parametrize("command", [0x61, 0x64])
def test_a_reply_comes_from_the_address_asked_unless_that_is_fixed(ask, command, fixed, sender):
    sent = ask(request(command, address=0x12), settings={"fixed_reply_address": fixed})
    assert sent[3:5] == sender


def test_values_saturate(ask):
    huge = {"pack_v": 70.0, "current_a": -4000.0, "cycles": 1e6}
    assert info_of(ask(ASKED[0x61], **huge))[:9] == hexed("FFFF 8001 55 FFFF FFFF")
    assert info_of(ask(ASKED[0x42], **huge))[-11:-7] == hexed("8001 FFFF")
    sent = info_of(ask(ASKED[0x92], offered=Offer(70, 4000, 4000, False, False)))
    assert sent[1:3] + sent[5:9] == hexed("FFFF 7FFF 8001")


@pytest.mark.parametrize("capacity_ah", [0.05, 65, 65.1, 280])
@pytest.mark.parametrize(("soc", "percent"), [(0, 0), (99.499, 99), (100, 100)])
def test_full_is_never_reached_by_rounding(ask, capacity_ah, soc, percent):
    sent = info_of(ask(ASKED[0x42], make_pack(capacity_ah=capacity_ah), soc=soc))
    values = Pylontech.get_values_single_fmt.parse(sent[1:])
    assert values.TotalCapacity == pytest.approx(capacity_ah)
    assert values._UserDefinedItems == (4 if capacity_ah > 65 else 2)
    assert values.RemainingCapacity == pytest.approx(capacity_ah * soc / 100, abs=0.001)
    assert (values.StateOfCharge >= 0.995) == (percent == 100)
    assert info_of(ask(ASKED[0x61], soc=soc))[4] == percent


@pytest.mark.parametrize(
    ("name", "blocks", "in_62", "in_44"),
    [
        # In 44: two cells, the sensors, charge current, voltage, discharge current, status 1.
        ("cell_overvoltage", ["charge"], "2000 0000", "0200 000000 000000 00"),
        ("cell_undervoltage", ["discharge"], "1000 0000", "0001 000000 000000 00"),
        ("pack_overvoltage", ["charge"], "8000 0000", "0000 000000 000200 00"),
        ("pack_undervoltage", ["discharge"], "4000 0000", "0000 000000 000100 00"),
        ("charge_overtemperature", ["charge"], "0800 0000", "0000 020002 000000 00"),
        ("charge_undertemperature", ["charge"], "0400 0000", "0000 000100 000000 00"),
        ("charge_overcurrent", ["charge"], "0040 0000", "0000 000000 020000 00"),
        ("discharge_overtemperature", ["discharge"], "0000 0800", "0000 020002 000000 20"),
        ("short_circuit", ["discharge"], "0000 0020", "0000 000000 000002 10"),
        ("contactor_welded", BOTH, "0000 0008", "0000 000000 00F000 00"),
        ("cell_spread", [], "0100 0000", "0000 000000 000000 00"),
        ("soc_low", [], "0000 0000", "0000 000000 000000 00"),
    ],
)
def test_faults_become_the_documented_flags(ask, name, blocks, in_62, in_44):
    given = {"cell_v": [3.4, 3.2], "temperature_c": [20.0, 30.0]}
    given["faults"] = [{"name": name, "blocks": blocks, "cell": None}] * 2
    assert info_of(ask(request(0x62), **given)) == hexed(in_62)
    sent = info_of(ask(ASKED[0x44], **given))
    assert sent[3:5] + sent[6:13] == hexed(in_44)


def test_an_owners_rule_is_a_warning(ask):
    rule = {"name": "warm", "watch": "highest_temperature_c", "above": 40, "blocks": BOTH}
    pack = make_pack(rule=[rule | {"release": 35}])
    faults = [{"name": "warm", "blocks": BOTH}]
    assert info_of(ask(request(0x62), pack, faults=faults)) == hexed("0800 0000")


def test_broken_sensors_a_dead_cell_and_the_switches_show(ask):
    given = {"temperature_c": [None], "charge_switch": False, "current_a": -5.0}
    given |= {"faults": [{"name": "dead_cell", "blocks": BOTH, "cell": 10}], "outputs": ["heater"]}
    assert info_of(ask(ASKED[0x44], **given))[18:] == hexed("02 F0F0 00F000 00 0C 60 0002 00")
    assert info_of(ask(ASKED[0x61], **given))[19:] == b"\xff" * 30
    assert info_of(ask(ASKED[0x42], **given))[33:38] == hexed("02 0000 0000")


@pytest.mark.parametrize(
    ("asked", "code"),
    [
        (request(0x94, "0280D002"), 0x04),
        (request(0x95, "02"), 0x04),
        (request(0x64), 0x04),
        (request(0xB0), 0x04),
        (request(0x42, "02", version=0x25), 0x01),
        (sealed("20024642F00202"), 0x03),
        (sealed("20024642C00402"), 0x03),
        (request(0x42, "03"), 0x06),
    ],
)
def test_a_refusal_has_its_return_code(ask, asked, code):
    assert ask(asked) == sealed(f"200246{code:02X}0000")


def test_the_habits_of_known_clients_are_served(ask):
    assert ask(b"~0002464F0000FD9A\r") == ANSWERED[0x4F]
    assert ask(request(0x4F, address=0x12, version=0)) == sealed("201246000000")
    assert ask(request(0x42, "0201")) == ask(request(0x42)) == ask(ASKED[0x42])
    assert info_of(ask(request(0x92, "12", address=0x12)))[0] == 0x12
    for command in (0x42, 0x44):
        assert info_of(ask(request(command, "FF"))) == b"\0\1" + info_of(ask(ASKED[command]))[2:]


@pytest.mark.parametrize(
    ("address", "command", "answered"),
    [(2, 0x4F, [0, 2, 0x12]), (2, 0x61, [2, 0x12]), (2, 0x95, [2, 0x12]), (3, 0x51, [3, 0x13])],
)
def test_other_addresses_get_no_answer(ask, address, command, answered):
    settings = {"address": address}
    sent = {to: ask(request(command, address=to), settings=settings) for to in range(256)}
    assert [to for to in sent if sent[to]] == answered
    assert [int(sent[to][3:5], 16) for to in answered] == answered


def test_replies_and_other_kinds_of_device_get_no_answer(ask):
    ours = ask(b"".join(ASKED.values()) + request(0x95))
    refusals = b"".join(request(code) for code in (1, 2, 3, 4, 5, 6, 0x90, 0x91))
    assert ours.count(b"\r") == len(ASKED) + 1
    assert ask(ours + b"".join(ANSWERED.values()) + refusals + sealed("20024A420000")) == b""


def test_there_is_silence_before_a_measurement_and_on_stale_data(ask):
    rig = LinkedRig({"rs485": {"port": "unused"}})
    device, everything = link.Device(rig.pack.links.rs485, rig.feed), b"".join(ASKED.values())
    assert answers(device, everything) == b""
    rig.run(3)
    assert answers(device, everything).count(b"\r") == len(ASKED)
    rig.plant.sleep(3.5)
    assert answers(device, everything) == ask(everything, soc=None) == b""


def test_only_a_valid_request_to_us_counts_as_heard():
    rig = LinkedRig({"rs485": {"port": "unused"}}).run(3)
    device = link.Device(rig.pack.links.rs485, rig.feed)
    answers(device, request(0x61, address=3) + ANSWERED[0x61] + sealed("20024642F00202"))
    assert not rig.feed.status()["inverter"]["rs485"]["heard"]
    answers(device, ASKED[0x61])
    assert rig.feed.status()["inverter"]["rs485"]["heard"]


PIECES = [b"~", b"~" + b"20" * 400, ASKED[0x42][:-1], ASKED[0x42][:9], ANSWERED[0x61]]


@given(st.lists(st.binary(max_size=300) | st.sampled_from(PIECES)), st.integers(0, 19))
def test_the_parser_finds_the_next_good_frame_after_any_bytes(noise, cut):
    parser, found = Parser(), []
    for chunk in [*noise, ASKED[0x92][:cut], b"", ASKED[0x92][cut:]]:
        found += parser.feed(chunk)
        assert len(parser.pending) <= 257
    assert (found[-1], parser.pending) == (Request(0x20, 2, 0x92, b"\2", True), b"")


def test_no_frame_with_a_damaged_byte_is_a_request():
    good = ASKED[0x42]
    for place in range(len(good)):
        for byte in set(range(256)) - {good[place], *good[place : place + 1].lower()}:
            assert Parser().feed(good[:place] + bytes([byte]) + good[place + 1 :]) == []


def test_any_request_to_us_gets_one_sound_reply(ask):
    chance = random.Random(1)
    for command in sorted(set(range(0x10, 0x100)) - {0x90, 0x91}):
        sent = ask(request(command, chance.randbytes(chance.randrange(4)).hex().upper()))
        assert sent == sealed(sent[1:-5].decode())
        assert int(sent[9:13], 16) & 0xFFF == 2 * len(info_of(sent))


def test_the_limits_are_the_offer():
    rig = LinkedRig({"rs485": {"port": "unused"}}, plant={"cell_v": 3.8}).run(10)
    sent = answers(link.Device(rig.pack.links.rs485, rig.feed), ASKED[0x92])
    got, offered = Pylontech.management_info_fmt.parse(info_of(sent)[1:]), offer(rig.feed.status())
    assert min(offered[:3]) > 0
    limits = got.ChargeVoltageLimit, got.ChargeCurrentLimit, -got.DischargeCurrentLimit
    assert limits == pytest.approx(offered[:3])


RS485 = '[links.rs485]\nport = "{folder}/port"\n'
SLCAN = '[links.can]\nprofile = "victron"\ninterface = "slcan"\nchannel = "{folder}/port@115200"'


@pytest.mark.parametrize(
    ("text", "refused", "said"),
    [
        ("series = 16\n" + RS485, True, "65.5 V at most, and this pack may reach 68 V"),
        ("series = 13\nstrings = 2\n" + RS485, True, "one string, not 2"),
        (f"series = 13\n{RS485}{SLCAN}", True, "[links.can] and [links.rs485] both use"),
        (f'series = 13\n{RS485}[links.jbd]\nport = "{{folder}}/alias"', True, "both use"),
        ("series = 7\n" + RS485, False, "[links.rs485] The charge voltage, 29.4 V, is outside"),
        ("series = 13\ncapacity_ah = 400\n" + RS485, False, "no more than 327 A"),
        (f"series = 13\n{RS485}fine_currents = true", False, "ten times the current limits"),
    ],
)
def test_check_names_what_the_link_cannot_carry(bms, tmp_path, text, refused, said):
    (tmp_path / "alias").symlink_to(tmp_path / "port")
    pack = 'format = 1\n[pack]\ncell = "generic-nmc"\n' + text.format(folder=tmp_path)
    (tmp_path / "pack.toml").write_text(pack)
    result = bms("check", tmp_path / "pack.toml")
    assert said in " ".join((result.out + result.err).split())
    assert bool(result.status) == refused


@pytest.mark.long
def test_python_pylontech_reads_a_running_bms(tmp_path):
    ours, theirs = tmp_path / "ours", tmp_path / "theirs"
    with cable(ours, theirs), running(tmp_path, f'[links.rs485]\nport = "{ours}"') as bms:
        with serial.Serial(str(theirs), timeout=0.5) as port:
            noise = b"\xff\0~2002" + ANSWERED[0x63] + request(0x61, address=3)
            wait_for(lambda: port.write(noise + ASKED[0x4F]) and port.read(500))
            wait_for(lambda: not port.read(500))
        wait_for(lambda: bms.ask()["limits"]["discharge"]["current_a"])
        client = Pylontech(str(theirs), 9600)
        # It waits out its time limit for a line feed, which the protocol does not have.
        client.s.timeout = 0.7
        with client.s:
            assert client.get_protocol_version().ver == b"\x20"
            assert client.get_manufacturer_info().DeviceName == b"Cellwarden"
            assert client.scan_for_batteries(2, 4) == {2: HOSTILE[:16]}
            assert client.get_module_serial_number().CommandValue == 2
            values, single = client.get_values(), client.get_values_single(2)
            parameters, limits = client.get_system_parameters(), client.get_management_info(2)
        status = bms.ask()
    assert (values.NumberOfModules, single.NumberOfModule) == (1, 2)
    for module in (values.Module[0], single):
        assert list(module.CellVoltages) == pytest.approx([3.8] * 13, abs=0.008)
        assert list(module.GroupedCellsTemperatures) == pytest.approx([25, 25], abs=1)
        assert (module.Voltage, module.TotalCapacity) == pytest.approx((13 * 3.8, 12), abs=0.1)
    assert 100 * values.StateOfCharge == pytest.approx(status["soc"], abs=1)
    assert (parameters.CellHighVoltageLimit, parameters.CellUnderVoltageLimit) == (4.25, 2.8)
    assert 13 * 2.8 < limits.DischargeVoltageLimit < 13 * 3.8 < limits.ChargeVoltageLimit < 55.25
    assert limits.DischargeCurrentLimit < 0 < limits.ChargeCurrentLimit
    assert (limits.status.ChargeEnable, limits.status.DischargeEnable) == (True, True)
    assert status["inverter"]["rs485"]["heard"]
