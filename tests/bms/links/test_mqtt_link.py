"""The link's own thread against mosquitto on loopback, with the pack in simulated time."""

import json
import select
import socket
import socketserver
import threading
import time
from contextlib import closing, contextmanager, suppress
from types import SimpleNamespace

import pytest

from bms.links.mqtt import connection, link
from bms.links.mqtt.broker import Broker
from bms.links.mqtt.claim import Claim
from bms.links.mqtt.discovery import configs
from bms.links.mqtt.listener import Listener
from bms.links.mqtt.state import States
from bms.links.worker import Worker
from bms.settings.links import Mqtt
from tests.bms.links.support import LinkedRig, free_port
from tests.bms.links.test_mqtt import broker
from tests.support import make_pack, wait_for

SURGE = {"name": "surge", "watch": "discharge_current_a", "above": 3, "blocks": ["charge"]}
SURGE |= {"delay_s": 0, "release_delay_s": 0}


@pytest.fixture
def mosquitto(tmp_path, monkeypatch):
    # With the period of `rig_for`, only a change then brings a state.
    monkeypatch.setattr(connection, "_REPEAT_S", 0)
    monkeypatch.setattr("bms.links.worker._RETRY_S", 0.1)
    port, said = free_port(), []

    def note(_, __, message):
        said.append(json.loads(message.payload) if "state" in message.topic else message.payload)

    with broker(tmp_path, port) as (client, seen):
        for topic in ("state", "availability"):
            client.message_callback_add(f"bms/a/{topic}", note)
        yield SimpleNamespace(port=port, client=client, seen=seen, said=said)


def rig_for(port=1):
    mqtt = {"host": "127.0.0.1", "port": port, "id": "a", "period_s": 3600, "allow_writes": True}
    return LinkedRig({"mqtt": mqtt}, {"rule": [SURGE]})


def linked(rig, thermistors=3):
    serve = link.Link(Broker(rig.pack.links.mqtt, None, None), rig.feed, thermistors).serve
    return closing(Worker("mqtt", serve, rig.feed))


def states(mosquitto):
    return [message for message in mosquitto.said if isinstance(message, dict)]


def surge(rig):
    rig.connect(load_a=5).run(1).connect().run(1)


def logged(rig):
    return rig.feed.with_link_events(rig.last._replace(events=())).events


def test_a_fault_and_a_dead_bus_are_sent_at_once_and_in_an_order_that_hides_neither(mosquitto):
    rig, said = rig_for(mosquitto.port).run(5), mosquitto.said
    with linked(rig):
        wait_for(lambda: states(mosquitto))
        rig.connect(load_a=5).run(1)
        wait_for(lambda: "surge" in str(said[-1]["faults"]), 10)
        rig.connect().run(1)
        wait_for(lambda: not said[-1]["faults"] and not said[-1]["brief_faults"], 10)

        rig.inject("dead_bus")
        rig.run(5)
        dark = wait_for(lambda: b"offline" in said and said.index(b"offline"), 10)
        assert said[dark - 1]["stale"]
        assert "measurement_timeout" in str(said[dark - 1]["faults"])
        rig.failures.repair()
        rig.run(1)
        wait_for(lambda: isinstance(said[-1], dict) and not said[-1]["stale"], 10)
        back = said.index(b"online", dark)
        assert all(state["stale"] for state in said[dark + 1 : back])
    for key in ("binary_sensor/a/fault", "sensor/a/faults", "sensor/a/state"):
        config = json.loads(mosquitto.seen[f"homeassistant/{key}/config"])
        topics = {source["topic"] for source in config["availability"]}
        assert topics == {"bms/a/availability", "bms/a/state"}
        assert config["availability_mode"] == "any"


def test_a_fault_between_two_looks_is_told_once_and_an_earlier_one_never():
    rig = rig_for().run(5)
    surge(rig)
    looks = States(rig.feed)
    assert looks.take()["brief_faults"] == []
    surge(rig)
    state = looks.take()
    assert state["faults"] == []
    assert state["brief_faults"] == [{"name": "surge", "blocks": ("charge",)}]
    rig.connect(load_a=5).run(1)
    assert looks.take()["brief_faults"] == []


def test_a_fault_while_the_broker_was_away_is_sent_and_the_log_has_both_changes(mosquitto):
    with old_broker(mosquitto.port) as old:
        rig = rig_for(old.server_address[1]).run(5)
        old.level = None
        with linked(rig):
            (failed,) = wait_for(lambda: logged(rig))
            assert failed.text.startswith("link mqtt failed: 127.0.0.1:")
            assert failed.text.endswith("neither MQTT 5 nor 3.1.1. Check port and tls.")
            surge(rig)
            assert "link_failed" in [fault.name for fault in rig.run(5).last.faults]
            old.level = 4
            wait_for(lambda: len(states(mosquitto)) == 2, 10)
            assert [len(state["brief_faults"]) for state in states(mosquitto)] == [1, 0]
            assert [event.text for event in logged(rig)] == ["link mqtt is back"]


def test_the_extremes_and_the_spread():
    rig = rig_for().run(5)
    status = rig.feed.status() | {"cell_v": [3.71, None, 3.65, 3.7]}
    rig.feed.status = lambda: status
    state = States(rig.feed).take()
    assert [state[f"{end}_cell_v"] for end in ("lowest", "highest")] == [3.65, 3.71]
    assert state["cell_spread_v"] == 0.06


def test_no_template_reads_what_a_state_without_measurements_lacks():
    rig = rig_for()
    rig.inject("dead_bus")
    state = States(rig.run(1).feed).take()
    assert (state["cell_v"], state["cell_spread_v"]) == ([], None)
    for config in configs(rig.pack, rig.pack.links.mqtt, "a", 3).values():
        path, *filters = config["value_template"].strip("{ }").split(" | ")
        if path.startswith("value_json.") and filters != ["default(none)"]:
            value = state
            for key in path.split(".")[1:]:
                assert key in value, path
                value = value[key]


def test_entities_that_are_gone_are_deleted_and_nobody_elses(mosquitto):
    client, seen = mosquitto.client, mosquitto.seen
    before = configs(make_pack(series=14), Mqtt(host="h"), "a", 3)
    before |= configs(make_pack(series=14), Mqtt(host="h"), "b", 3)
    before["homeassistant/sensor/a/own/config"] = {"name": "An owner's", "unique_id": "own"}
    for topic, config in before.items():
        if config:
            client.publish(topic, json.dumps(config), retain=True)
    wait_for(lambda: "homeassistant/sensor/a/own/config" in seen)
    gone = {f"homeassistant/sensor/a/{key}/config" for key in ("cell_14", "temp_3")}
    with linked(rig_for(mosquitto.port).run(5), thermistors=2):
        wait_for(lambda: not any(seen[topic] for topic in gone), 10)
        time.sleep(0.3)
    assert {topic for topic, payload in seen.copy().items() if not payload} == gone


def test_two_packs_with_one_id_both_say_so_until_one_has_gone(mosquitto, monkeypatch):
    monkeypatch.setattr(link, "_UNCONTESTED_S", 1.0)
    one, other = (rig_for(mosquitto.port).run(5) for _ in range(2))
    said = "another BMS uses the id a. Give each its own [links.mqtt] id."
    with linked(one):
        with linked(other):
            for rig in (one, other):
                wait_for(lambda rig=rig: said in rig.feed._problems.get("mqtt", ""), 10)
        before = len(states(mosquitto))
        wait_for(lambda: not one.feed._problems and len(states(mosquitto)) > before, 10)


def test_neither_an_earlier_run_nor_our_own_token_is_a_rival():
    earlier, claim = Claim().next_token().encode(), Claim()
    own = claim.next_token().encode()
    claim.found(earlier)
    for token in (own, earlier):
        claim.next_token()
        claim.found(token)
    assert not claim.contested
    claim.found(Claim().next_token().encode())
    assert claim.contested


@contextmanager
def old_broker(port, refusal=b""):
    """Stands before mosquitto, and lets only clients of its protocol `level` through."""

    class Handler(socketserver.BaseRequestHandler):
        def handle(self):
            near, hello = self.request, self.request.recv(4096)
            if hello.partition(b"MQTT")[2][0] != server.level:
                near.sendall(refusal)
                return
            with socket.create_connection(("127.0.0.1", port)) as far, suppress(OSError):
                far.sendall(hello)
                while data := (end := select.select([near, far], [], [])[0][0]).recv(65536):
                    (far if end is near else near).sendall(data)

    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), Handler) as server:
        server.level = 4
        threading.Thread(target=server.serve_forever, args=[0.05], daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()


@pytest.mark.parametrize("refusal", [b"\x20\x02\x00\x01", b""], ids=["says so", "hangs up"])
def test_a_broker_of_mqtt_3_1_1_carries_states_and_commands(mosquitto, refusal):
    client = mosquitto.client
    client.publish("bms/a/set/charge", "OFF", qos=1, retain=True).wait_for_publish(10)
    with old_broker(mosquitto.port, refusal) as old:
        rig = rig_for(old.server_address[1]).run(5)
        with linked(rig):
            wait_for(lambda: states(mosquitto), 10)
            client.publish("bms/a/set/discharge", "OFF")
            assert wait_for(lambda: states(mosquitto)[-1]["held"], 10) == ["discharge"]


def test_a_bank_hears_its_packs_through_mqtt_3_1_1(mosquitto):
    heard = []
    with old_broker(mosquitto.port) as old:
        rig = rig_for(old.server_address[1])
        reach = Broker(rig.pack.links.mqtt, None, None)
        listener = Listener(reach, ["b"], lambda node, *_: heard.append(node))

        def is_heard():
            mosquitto.client.publish("bms/b/state", json.dumps({"time_s": time.monotonic()}))
            return heard

        with closing(Worker("broker", listener.serve, rig.feed)):
            assert wait_for(is_heard, 10)[0] == "b"


def test_null_withdraws_a_lower_limit(mosquitto):
    rig = rig_for(mosquitto.port).run(5)
    rig.feed.lower("mqtt", {"charge_a": 0.5})
    with linked(rig):
        assert wait_for(lambda: states(mosquitto))[0]["wishes"]
        mosquitto.client.publish("bms/a/set/charge_a", "null")
        wait_for(lambda: not states(mosquitto)[-1]["wishes"], 10)


def test_a_backlog_of_commands_is_read_in_bursts(mosquitto, monkeypatch):
    monkeypatch.setattr("bms.links.mqtt.broker._BURST_S", 60)
    polls, poll, rig = [], link.poll, rig_for(mosquitto.port).run(5)
    monkeypatch.setattr(link, "poll", lambda client: polls.append(poll(client)))
    with linked(rig):
        wait_for(lambda: states(mosquitto))
        for _ in range(2000):
            mosquitto.client.publish("bms/a/set/charge_a", "5")
        mosquitto.client.publish("bms/a/set/discharge", "OFF")
        wait_for(lambda: rig.feed.held("mqtt"))
    assert len(polls) < 1000


def test_the_heater_and_the_contactor_are_entities():
    rig = LinkedRig({"mqtt": {"host": "a"}}, {"gpio": {"heater": 12, "contactor": 22}}).run(5)
    assert States(rig.feed).take()["equipment"] == {"contactor": True, "heater": False}
    found = configs(rig.pack, rig.pack.links.mqtt, "a", 3)
    assert (
        "equipment.heater" in found["homeassistant/binary_sensor/a/heater/config"]["value_template"]
    )
    assert "homeassistant/binary_sensor/a/fan/config" not in found
