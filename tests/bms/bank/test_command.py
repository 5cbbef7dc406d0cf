"""`bms bank` as a process, beside packs that are processes too."""

import json
import os
import select
import subprocess
import tty
import urllib.request
from contextlib import ExitStack, contextmanager, suppress

import pytest

from bms.bank.roll import Known
from bms.service import bank_state
from bms.settings.bank_file import load_bank
from tests.bms.links.support import HOSTILE, free_port, running
from tests.bms.links.support import PACK as NMC_13S
from tests.bms.links.test_mqtt import broker
from tests.support import BMS, wait_for

SHARED = "[switches]\nshared_bus = true\n"
LOAD = """format = 1
[plant]
cell_v = 3.8
[[step]]
do = "discharge"
current_a = {}
duration_s = 600
"""


def entry(file="bank-15s", **keys):
    return f'[[pack]]\nfile = "{file}"\n' + "".join(f'{k} = "{v}"\n' for k, v in keys.items())


@contextmanager
def bank(folder, text):
    (folder / "bank.toml").write_text(f"format = 1\n{text}")
    with subprocess.Popen([*BMS, "bank", folder / "bank.toml"]) as process:
        try:
            yield process
        finally:
            process.kill()


def start(stack, folder, load_a, links=""):
    folder.mkdir(exist_ok=True)
    return stack.enter_context(running(folder, SHARED + links, LOAD.format(load_a)))


@pytest.mark.long
def test_two_packs_and_a_bank_through_a_broker(tmp_path):
    port = free_port()
    mqtt = f'[links.mqtt]\nhost = "127.0.0.1"\nport = {port}\nperiod_s = 1\n'
    text = "".join(entry(f"{name}/pack.toml", mqtt_id=f"{name}-sim") for name in "ab")
    with broker(tmp_path, port) as (client, seen), ExitStack() as stack:

        def state(condition):
            status = json.loads(seen.get("bms/bank-sim/state", "null"))
            return status if status and condition(status) else None

        one = start(stack, tmp_path / "a", 2, f'{mqtt}id = "a"')
        other = start(stack, tmp_path / "b", 3, f'{mqtt}id = "b"')
        process = stack.enter_context(bank(tmp_path, text + mqtt))
        both = wait_for(lambda: state(lambda s: s["current_a"] < -4.8))
        assert both["current_a"] == pytest.approx(-5, abs=0.1)
        assert [p["name"] for p in both["packs"]] == [f"pack {n} ({HOSTILE})" for n in (1, 2)]

        other.process.kill()
        last = json.loads(seen["bms/b-sim/state"])

        def dropped_despite_copies():
            last["time_s"] += 1
            client.publish("bms/b-sim/state", json.dumps(last), retain=True)
            client.publish("bms/b-sim/state", b'{"time_s": [')
            return state(lambda s: not s["packs"][1]["heard"])

        alone = wait_for(dropped_despite_copies, 20)
        assert alone["current_a"] == pytest.approx(-2, abs=0.1)
        assert [f["pack"][:6] for f in alone["faults"] if f["name"] == "pack_silent"] == ["pack 2"]
        start(stack, tmp_path / "b", 4, f'{mqtt}id = "b"')
        wait_for(lambda: state(lambda s: s["current_a"] < -5.8 and s["packs"][1]["heard"]))

        process.terminate()
        assert process.wait(10) == 0
        assert one.switches == (True, True)


@pytest.mark.long
def test_two_packs_through_their_sockets_to_can_and_the_page(tmp_path):
    port, (near, far) = free_port(), os.openpty()
    tty.setraw(far)
    text = "".join(entry(f"{name}/pack.toml", state_dir=name) for name in "ab")
    text += f'[links.web]\nport = {port}\n[links.can]\nprofile = "victron"\n'
    text += f'interface = "slcan"\nchannel = "{os.ttyname(far)}"\n'
    wire = bytearray()

    def page():
        url = f"http://127.0.0.1:{port}/api/status"
        with suppress(OSError), urllib.request.urlopen(url, timeout=5) as reply:
            return json.load(reply)

    def frames(identifier):
        while select.select([near], [], [], 0)[0]:
            wire.extend(os.read(near, 4096))
        lines = wire.split(b"\r")[:-1]
        return [bytes.fromhex(line[5:].decode()) for line in lines if line[1:4] == identifier]

    with ExitStack() as stack:
        for descriptor in (near, far):
            stack.callback(os.close, descriptor)
        start(stack, tmp_path / "a", 2)
        start(stack, tmp_path / "b", 3)
        process = stack.enter_context(bank(tmp_path, text))
        status = wait_for(lambda: (s := page()) and s["current_a"] < -4.8 and s)
        assert (status["simulated"], status["writable"], len(status["cell_v"])) == (True, False, 13)
        assert wait_for(lambda: frames(b"379"))[0][0] == 24
        wait_for(lambda: frames(b"351")[-1][2:6] != bytes(4))
        process.terminate()
        assert process.wait(10) == 0
        assert frames(b"351")[-1][2:6] == bytes(4)


A, B = entry(state_dir="a"), entry(state_dir="b")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (A, "2 to 16 [[pack]] tables, not 1"),
        (A + entry(state_dir="./a/"), "[pack 1] and [pack 2] are the same pack"),
        (A + entry(), "[pack 2] needs either state_dir or mqtt_id"),
        (A + entry(statedir="b"), "[pack 2] statedir is not a known setting. Did you mean"),
        (A + entry(mqtt_id="b/#"), "[pack 2] mqtt_id must be"),
        (A + entry(mqtt_id="b"), "[pack 2] mqtt_id needs a broker"),
        (A + entry(mqtt_id="b") + '[links.mqtt]\nhost = "127.0.0.1"', "period_s of 2 or less"),
        (A + entry("none.toml", state_dir="b"), "[pack 2] file: "),
        (A + entry("solar-15s", state_dir="b"), "solar-15s needs `shared_bus = true`"),
        (A + entry("nmc.toml", state_dir="b"), "In parallel they must agree"),
        (A + B + "[links.web]\nallow_writes = true", "a bank takes no commands"),
        (A + B + "[bank]\nwait_s = 0", "[bank] wait_s = 0 is below"),
    ],
)
def test_a_bad_file_is_refused_with_its_place(bms, tmp_path, text, message):
    (tmp_path / "nmc.toml").write_text(NMC_13S + SHARED)
    (tmp_path / "bank.toml").write_text(f"format = 1\n{text}")
    result = bms("bank", tmp_path / "bank.toml", "--duration", "0.01")
    assert (result.status, result.err.count("\n")) == (2, 1)
    assert message in result.err


def test_the_shipped_example_loads():
    assert load_bank("example-bank").whole.capacity_ah == 200


def test_it_keeps_what_it_knows_of_a_pack_that_is_away(bms, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    (tmp_path / "bank.toml").write_text(f"format = 1\n{A}{entry(state_dir='~/b')}")
    path, known = tmp_path / "kept" / "bank-state.json", Known(totals={"charged_wh": 500})
    command = "bank", tmp_path / "bank.toml", "--duration", "0.01", "--state-dir", path.parent
    bank_state.save(path, {str(tmp_path / "b"): known})
    assert bms(*command).status == 0
    assert bank_state.recall(path) == {str(tmp_path / "a"): Known(), str(tmp_path / "b"): known}
    path.write_text("{")
    result = bms(*command)
    assert (result.status, "cannot be read" in result.err) == (0, True)
    path.write_text('{"format": 2}')
    assert (bms(*command).status, path.read_text()) == (2, '{"format": 2}')
