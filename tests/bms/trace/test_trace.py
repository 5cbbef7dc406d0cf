import gzip
import json
import zipfile

import pytest

from bms.diagnostics.bus_errors import BusErrors
from bms.safety.signals import Reading
from bms.settings.files import SHIPPED
from bms.settings.pack_file import load_pack
from bms.trace import checkpoint, file, keeper
from bms.wording import event_text
from drivers.bq769x0 import registers
from tests.live import LONG_LOAD, running

EVENTFUL = """
[sensors]
voltage_noise_v = 0.001
[[cell]]
number = 2
soc_percent = 70
[[step]]
do = "discharge"
current_a = 8
duration_s = 10
[[step]]
do = "inject"
fault = "bus_errors"
share = 0.25
[[step]]
do = "rest"
duration_s = 10
[[step]]
do = "repair"
[[step]]
do = "inject"
fault = "chip_reset"
"""
LATE_FAULT = """
[plant]
soc_percent = 95
[[cell]]
number = 2
soc_percent = 99.5
[[step]]
do = "charge"
current_a = 1
duration_s = 130
[[step]]
do = "inject"
fault = "open_sense_wire"
cell = 3
"""


def copy_of(name, folder, more=""):
    text = (SHIPPED / "packs" / f"{name}.toml").read_text().partition("[links.")[0]
    (folder / "pack.toml").write_text(text + more)
    return folder / "pack.toml"


def rows(events):
    return [{"time_s": e.time_s, "kind": e.kind, "text": event_text(e)} for e in events]


@pytest.mark.parametrize("name", ["contactor-13s", "lfp-16s", "libre-solar-c1", "stack-27s"])
def test_a_run_replays_to_identical_events(monkeypatch, tmp_path, bms, name):
    pack, trace, state = (
        copy_of(name, tmp_path),
        tmp_path / "t",
        ("--state-dir", tmp_path / "state"),
    )
    with running(monkeypatch, tmp_path, pack) as live:
        live.until(6)
    with running(monkeypatch, tmp_path, pack, EVENTFUL + LONG_LOAD, trace) as live:
        live.until(40)
        assert bms("set-soc", 14, *state).status == 0
        copy_of(name, tmp_path, '[[rule]]\nname = "busy"\nwatch = "pack_v"\nabove = 5\n')
        assert bms("reload", *state).status == 0
        live.wait(5)
    pack.unlink()
    result = bms("replay", trace, "--json")
    assert (result.status, result.json["parted"]) == (0, None)
    assert result.json["events"] == rows(live.events)
    assert {"bus_errors", "front_end_reset", "busy"} <= {f["name"] for f in result.json["faults"]}
    assert result.json["soc_end"] == pytest.approx(100 * live.snapshots[-1].soc.value, abs=0.01)


@pytest.mark.parametrize("name", ["contactor-13s", "lfp-16s", "stack-27s", "hg2-15s"])
def test_the_last_minute_before_a_fault_is_kept_unasked(monkeypatch, tmp_path, bms, name):
    with running(monkeypatch, tmp_path, copy_of(name, tmp_path), LATE_FAULT) as live:
        live.until(160)
    fault = next(e for e in live.events if e.kind == "fault" and e.fault.blocks)
    result = bms("replay", sorted((tmp_path / "state/traces").glob("*.gz"))[0], "--json")
    assert (result.status, result.json["parted"]) == (0, None)
    assert 60 <= result.json["duration_s"] < 121 < fault.time_s
    since_s = fault.time_s - result.json["duration_s"] - 0.001
    assert result.json["events"] == rows(
        e for e in live.events if since_s < e.time_s <= fault.time_s
    )
    then = next(snapshot for snapshot in live.snapshots if snapshot.time_s == fault.time_s)
    assert result.json["soc_end"] == round(100 * then.soc.value, 3)


def test_a_wrong_input_map_replays_as_what_it_was(monkeypatch, tmp_path, bms):
    miswired = "[sensors]\ninputs = [1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 15]\n"
    with running(
        monkeypatch, tmp_path, copy_of("example-13s", tmp_path), miswired + LONG_LOAD
    ) as live:
        live.until(8)
    assert "wrong_input_map" in bms("replay", *sorted(tmp_path.glob("state/traces/*.gz"))[:1]).out


def test_a_fault_that_keeps_coming_back_fills_no_disk(monkeypatch, tmp_path):
    rule = '[[rule]]\nname = "flaps"\nwatch = "discharge_current_a"\nabove = 5\ndelay_s = 0\n'
    pack = copy_of("example-13s", tmp_path, f'{rule}release_delay_s = 0\nblocks = ["discharge"]\n')
    with running(monkeypatch, tmp_path, pack) as live:
        live.until(30)
    assert sum(event.kind == "fault" and event.text == "flaps" for event in live.events) > 20
    kept = sorted(path.name[:6] for path in tmp_path.glob("state/traces/*.gz"))
    assert kept == ["000001", "000009", "000010"]


@pytest.fixture
def trace(monkeypatch, tmp_path):
    with running(monkeypatch, tmp_path, "example-13s", trace=tmp_path / "t") as live:
        live.until(5)
    return tmp_path / "t"


def test_it_says_where_other_code_first_parts(trace, bms, monkeypatch):
    with monkeypatch.context() as other:
        other.setattr(BusErrors, "update", lambda _, now_s, __: Reading(99.0 * (now_s > 4)))
        result = bms("replay", trace, "--json")
    assert (result.status, result.json["parted"]["time_s"]) == (1, 4.25)
    assert "the code gives `bus_errors (warning)" in result.json["parted"]["text"]
    monkeypatch.setattr(registers, "CC_CFG_REQUIRED", 0x18)
    result = bms("replay", trace)
    assert "line 3" in result.out
    assert "asks `i2c-1 0x08: write 0b18" in result.out
    assert "the recording has `i2c-1 0x08: write 0b19" in result.out


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda data: data[:-30], "cut short"),
        (lambda data: data.replace(b"write 00", b"write 01", 1), "line 3: the trace is damaged"),
        (lambda data: data.replace(b"format 1", b"format 2", 1), "Upgrade"),
        (lambda data: data.replace(b"format 1", b"format", 1) + b"x", "--config"),
        (lambda data: data.partition(b"\n")[0] + b"\n", "ends before"),
        (
            lambda data: b"\n".join(line for n, line in enumerate(data.split(b"\n")) if n != 6),
            "line 7",
        ),
        (lambda data: gzip.compress(data)[:-200], "compressed"),
        (lambda data: gzip.compress(data + bytes(20_000_000), 1), "too long"),
    ],
)
def test_a_damaged_trace_gets_a_clear_error(trace, bms, damage, cause):
    trace.write_bytes(damage(trace.read_bytes()))
    result = bms("replay", trace, "--json")
    assert (result.status, result.out, cause in result.err) == (2, "", True)


def test_an_oversized_trace_is_refused_unread_and_none_is_written(
    monkeypatch, tmp_path, bms, capsys
):
    monkeypatch.setattr(keeper, "LARGEST_BYTES", 20_000)
    with running(monkeypatch, tmp_path, "example-13s", trace=tmp_path / "t") as live:
        live.until(20)
    assert "ends early" in capsys.readouterr().err
    assert bms("replay", tmp_path / "t").status == 0
    with (tmp_path / "t").open("r+b") as sparse:
        sparse.truncate(2 * file.LARGEST_BYTES)
    assert "too large" in bms("replay", tmp_path / "t").err


@pytest.mark.parametrize(
    "node",
    [
        ["code", "os:system"],
        ["code", "bms.estimation.estimator:partial"],
        ["code", "bms.estimation.estimator:np.load"],
        ["code", "drivers.linux_i2c:LinuxI2C"],
        ["object", "bms.timer:Timer", {"__class__": None}],
        ["array", "O", [1], "C", "AAAAAAAAAAA="],
    ],
)
def test_a_checkpoint_reaches_nothing_that_does_io(node):
    with pytest.raises(TypeError):
        checkpoint.restore(node, {}, load_pack("example-13s"))


@pytest.mark.parametrize("stopped", [False, True])
def test_support_has_what_a_report_needs_and_no_secret(monkeypatch, tmp_path, bms, stopped):
    secret, state = "hunter2-hunter2-hunter2", ("--state-dir", tmp_path / "state")
    (tmp_path / secret).write_text(secret)
    links = f'# {secret}\n[links.web]\nport = 1\ntoken_file = "{secret}"\n'
    pack, out = copy_of("example-13s", tmp_path, links), tmp_path / "out.zip"
    monkeypatch.setattr("bms.service.links.Worker", lambda *_: Idle())
    bms("commission", pack, "--sim", *state)
    short = '[[step]]\ndo = "inject"\nfault = "short_circuit"\n'
    with running(monkeypatch, tmp_path, pack, short, tmp_path / "t") as live:
        live.until(16)
        if not stopped:
            assert bms("support", "--out", out, *state).status == 0
    if stopped:
        assert "No status" in bms("support", "--out", out, "--trace", tmp_path / "t", *state).out
    with zipfile.ZipFile(out) as archive:
        archive.extractall(tmp_path / "x")
        files = {name: archive.read(name) for name in archive.namelist()}
    for name, data in files.items():
        assert secret.encode() not in (gzip.decompress(data) if name.endswith(".gz") else data)
    assert {"versions.txt", "platform.txt", "commissioning-simulated.md"} <= files.keys()
    assert b"register 0x0b: 19" in files["registers.txt"]
    assert "short_circuit" in [
        event["name"] for event in json.loads(files["events.json"])["events"]
    ]
    assert any(name.startswith("captures/") for name in files)
    assert bms("replay", tmp_path / "x/traces/000001-short_circuit.trace.gz").status == 0
    assert bms("check", tmp_path / "x/pack.toml").status == 0


class Idle:
    stop = close = lambda _: None
