"""Against a real mosquitto on loopback."""

import getpass
import json
import re
import shutil
import subprocess
from contextlib import contextmanager

import pytest
from paho.mqtt.client import CallbackAPIVersion, Client

from bms.links.mqtt.discovery import configs, pack_id
from bms.settings.links import Mqtt
from tests.bms.links.support import HOSTILE, PACK, REST, free_port, running
from tests.support import make_pack, unavailable, wait_for

NODE = "_img_src_x_onerror_alert_1_a_-sim"
BASE = f"bms/{NODE}"
# Too many cells for one emulated chip, so no chip has to wake at the start.
QUICK = PACK.partition("[afe]")[0].replace("series = 13", "series = 16")


@contextmanager
def broker(folder, port, more=""):
    """Yields a client and the last message of each topic."""
    program = shutil.which("mosquitto") or shutil.which("/usr/sbin/mosquitto")
    if not program:
        unavailable("mosquitto is not installed")
    (folder / "mosquitto.conf").write_text(
        f"per_listener_settings true\nuser {getpass.getuser()}\n"
        f"listener {port} 127.0.0.1\nallow_anonymous true\n{more}"
    )
    client, seen = Client(CallbackAPIVersion.VERSION2), {}
    client.on_connect = lambda client, *_: client.subscribe("#")
    client.on_message = lambda _, __, message: seen.update({message.topic: message.payload})
    client.reconnect_delay_set(0.1, 0.5)
    command = [program, "-c", folder / "mosquitto.conf"]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as process:
        try:
            client.connect_async("127.0.0.1", port)
            client.loop_start()
            wait_for(client.is_connected)
            yield client, seen
        finally:
            client.disconnect()
            client.loop_stop()
            process.kill()


def test_discovery_state_commands_restart_and_last_will(tmp_path):
    port = free_port()
    links = f'[links.mqtt]\nhost = "127.0.0.1"\nport = {port}\nperiod_s = 1\nallow_writes = true'
    output, failed = tmp_path / "output.txt", f"link mqtt failed: 127.0.0.1:{port}"
    with running(tmp_path, links, pack=QUICK) as bms:
        with broker(tmp_path, port) as (client, seen):
            client.publish(f"{BASE}/set/charge", "OFF", retain=True)
            state = json.loads(wait_for(lambda: seen.get(f"{BASE}/state")))
            assert (state["pack"], seen[f"{BASE}/availability"]) == (HOSTILE, b"online")
            assert state["cell_v"] == pytest.approx(bms.ask()["cell_v"], abs=0.002)
            topic = f"homeassistant/sensor/{NODE}/cell_13/config"
            assert json.loads(seen[topic])["device"]["name"] == HOSTILE
            for config in [json.loads(v) for k, v in seen.copy().items() if k.endswith("config")]:
                assert re.search(r"value_json\.(\w+)", config["value_template"])[1] in state

            client.publish(f"{BASE}/set/charge", "OFF", retain=True)
            client.publish(f"{BASE}/set/charge", b"\xff" * 100_000)
            client.publish(f"{BASE}/set/discharge", "OFF")
            wait_for(lambda: not bms.switches[1])
            assert bms.switches == (True, False)
            client.publish(f"{BASE}/set/discharge", "ON")
            wait_for(lambda: bms.switches == (True, True))

            del seen[topic]
            client.publish("homeassistant/status", "online")
            wait_for(lambda: topic in seen)
            wait_for(lambda: "link mqtt is back" in output.read_text())
            failures = output.read_text().count(failed)
        wait_for(lambda: output.read_text().count(failed) > failures)
        assert bms.switches == (True, True)
        with broker(tmp_path, port) as (client, seen):
            wait_for(lambda: f"{BASE}/state" in seen)
            assert topic in seen
            assert seen[f"{BASE}/availability"] == b"online"
            bms.process.kill()
            wait_for(lambda: seen[f"{BASE}/availability"] == b"offline")


@pytest.mark.long
def test_numbers_lower_limits_that_outlive_a_restart(tmp_path):
    port = free_port()
    links = f'[links.mqtt]\nhost = "127.0.0.1"\nport = {port}\nallow_writes = true'
    with broker(tmp_path, port) as (client, seen):
        client.publish(f"{BASE}/set/ceiling_percent", "30", retain=True)
        with running(tmp_path, links, pack=QUICK) as bms:
            wait_for(lambda: f"{BASE}/state" in seen)
            number = json.loads(seen[f"homeassistant/number/{NODE}/charge_a/config"])
            assert (number["min"], number["max"], number["unit_of_measurement"]) == (0, 12, "A")
            client.publish(f"{BASE}/set/discharge_a", "1", retain=True)
            for junk in ("nan", "-1", "true", "1e999", "", "[" * 2000, b"\xff"):
                client.publish(f"{BASE}/set/discharge_a", junk)
            client.publish(number["command_topic"], "0.5")
            wait_for(lambda: bms.ask()["limits"]["charge"]["reason"] == "set_by_mqtt")
            assert bms.ask()["wishes"] == {"mqtt": {"charge_a": 0.5}}
            bms.process.terminate()
            assert bms.process.wait(30) == 0
        wait_for(lambda: seen[f"{BASE}/availability"] == b"offline")
        del seen[f"{BASE}/state"]
        with running(tmp_path, links, pack=QUICK) as bms:
            state = json.loads(wait_for(lambda: seen.get(f"{BASE}/state")))
            assert state["wishes"] == {"mqtt": {"charge_a": 0.5}}


def test_tls_with_a_password_that_no_log_shows(tmp_path):
    if not (shutil.which("openssl") and shutil.which("mosquitto_passwd")):
        unavailable("openssl or mosquitto is not installed")
    certificate = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=a"
    certificate += " -addext subjectAltName=IP:127.0.0.1 -keyout key.pem -out ca.pem"
    for command in (certificate, "mosquitto_passwd -b -c users pack hunter2"):
        subprocess.run(command.split(), cwd=tmp_path, check=True, capture_output=True)
    (tmp_path / "password").write_text("hunter2\r\n", encoding="utf-8-sig")
    port = free_port()
    secure = f"listener {port} 127.0.0.1\npassword_file {tmp_path}/users\n"
    secure += f"certfile {tmp_path}/ca.pem\nkeyfile {tmp_path}/key.pem\n"
    links = f'[links.mqtt]\nhost = "127.0.0.1"\nport = {port}\ntls = true\nca_file = "ca.pem"\n'
    links += 'username = "pack"\npassword_file = "password"'
    with (
        broker(tmp_path, free_port(), secure) as (client, seen),
        running(tmp_path, links, pack=QUICK) as bms,
    ):
        wait_for(lambda: f"{BASE}/state" in seen)
        client.publish(f"{BASE}/set/charge", "OFF", qos=1).wait_for_publish(30)
        assert bms.ask("on")["charge_switch"]
        assert seen[f"homeassistant/switch/{NODE}/allow_charge/config"] == b""
        assert seen[f"homeassistant/number/{NODE}/charge_a/config"] == b""
        bms.process.terminate()
        assert bms.process.wait(30) == 0
        wait_for(lambda: seen[f"{BASE}/availability"] == b"offline")
    written = [tmp_path / "output.txt", *tmp_path.glob("state.db*")]
    assert not any(b"hunter2" in path.read_bytes() for path in written)


def test_units_suit_their_device_classes():
    units = {"battery": "%", "voltage": "V", "current": "A", "power": "W", "temperature": "°C"}
    units |= {"energy": "Wh", "energy_storage": "Wh", "duration": "s"}
    pack = make_pack(links={"can": {"profile": "victron"}})
    entities = list(configs(pack, Mqtt(host="h", allow_writes=True), "a", 3).values())
    names = {"Charge stage", "Inverter on CAN", "Lowest cell", "Highest cell", "Cell spread"}
    names |= {"Charge limit reason", "Discharge limit reason", "Charge voltage reason"}
    assert names < {entity["name"] for entity in entities}
    assert len({entity["unique_id"] for entity in entities}) == len(entities)
    for entity in entities:
        if kind := entity.get("device_class"):
            assert entity.get("unit_of_measurement") == units.get(kind)
            assert (kind == "energy") == (entity.get("state_class") == "total_increasing")


def test_names_in_other_scripts_keep_their_ids_apart():
    assert len({pack_id(name, Mqtt(host="h"), False) for name in ("车库", "屋顶")}) == 2


@pytest.mark.parametrize(
    ("table", "said"),
    [
        ('mqtt]\nhost = "mqtt://me:hunter2@127.0.0.1"', "[links.mqtt] host must be a name"),
        ('mqtt]\nhost = "127.0.0.1"\npassword = "hunter2"', "Did you mean password_file?"),
        ('mqtt]\nhost = "127.0.0.1"\nusername = "a"\npassword_file = "hunter2"', "cannot be read"),
        ('mqtt]\nhost = "127.0.0.1"\ntls = true\nca_file = "pack.toml"', "no readable certificate"),
        ('mqtt]\nhost = "127.0.0.1"\nid = "a/#"', "id must be"),
        ("web]\nallow_writes = true", "needs a token"),
        ("jbd]", "[links.jbd] port is missing"),
        ("jdb]", "Did you mean jbd?"),
    ],
)
def test_bad_link_settings_stop_the_start_and_show_no_secret(bms, tmp_path, table, said):
    (tmp_path / "pack.toml").write_text(f"{PACK}[links.{table}")
    (tmp_path / "rest.toml").write_text(REST)
    result = bms("run", tmp_path / "pack.toml", "--sim", tmp_path / "rest.toml", "--duration", 1)
    assert (result.status, said in result.err, "hunter2" in result.err) == (2, True, False)
