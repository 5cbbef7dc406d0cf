"""Reaches the broker, by MQTT 5 or else by 3.1.1."""

import select
import ssl
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field

from paho.mqtt.client import Client, error_string
from paho.mqtt.enums import CallbackAPIVersion, MQTTProtocolVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode
from paho.mqtt.subscribeoptions import SubscribeOptions

from bms.settings.links import Mqtt

_KEEPALIVE_S, _POLL_S, _BURST_S = 15, 0.1, 0.003
_V5, _V311 = MQTTProtocolVersion.MQTTv5, MQTTProtocolVersion.MQTTv311


@dataclass(frozen=True)
class Broker:
    settings: Mqtt
    password: str | None = field(repr=False)
    tls: ssl.SSLContext | None

    @property
    def port(self) -> int:
        return self.settings.port or (8883 if self.settings.tls else 1883)

    @contextmanager
    def connected(
        self, largest_packet: int, name: str = "", will_topic: str | None = None
    ) -> Iterator[Client]:
        """Any OSError, the caller's too, leaves as a ConnectionError that names the broker."""
        try:
            for protocol in (_V5, _V311):
                client = self._client(protocol, name, will_topic)
                try:
                    if self._greet(client, largest_packet):
                        yield client
                        client.disconnect()
                        return
                finally:
                    if connection := client.socket():
                        with suppress(OSError):
                            connection.close()
            raise ConnectionError("it answers neither MQTT 5 nor 3.1.1. Check port and tls.")
        except OSError as error:
            raise ConnectionError(f"{self.settings.host}:{self.port}: {error}") from None

    def _client(self, protocol: MQTTProtocolVersion, name: str, will_topic: str | None) -> Client:
        client = Client(
            CallbackAPIVersion.VERSION2, name, protocol=protocol, reconnect_on_failure=False
        )
        if will_topic:
            client.will_set(will_topic, "offline", qos=1, retain=True)
        if self.settings.username:
            client.username_pw_set(self.settings.username, self.password)
        if self.tls:
            client.tls_set_context(self.tls)
        return client

    def _greet(self, client: Client, largest_packet: int) -> bool:
        """False if the broker does not speak this version. Some say so, and some hang up."""
        answers: list[ReasonCode] = []
        client.on_connect = lambda _, __, ___, reason, ____: answers.append(reason)
        options = None
        if client.protocol == _V5:
            options = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]
            options.MaximumPacketSize = largest_packet
        client.connect(self.settings.host, self.port, _KEEPALIVE_S, properties=options)
        while not answers and not client.loop(_POLL_S):
            pass
        if not answers or answers[0] == "Unsupported protocol version":
            return False
        if answers[0].is_failure:
            raise ConnectionError(f"the broker refuses us: {answers[0]}")
        return True


def poll(client: Client) -> None:
    """Reads and writes what is ready, or waits briefly. Of a backlog it reads for a short while."""
    result, end_s = client.loop(_POLL_S), time.monotonic() + _BURST_S
    while not result and time.monotonic() < end_s and _has_more(client):
        result = client.loop_read()
    if result:
        raise ConnectionError(error_string(result))


def _has_more(client: Client) -> bool:
    connection = client.socket()
    decrypted = isinstance(connection, ssl.SSLSocket) and connection.pending()
    return bool(decrypted or (connection and select.select([connection], [], [], 0)[0]))


def subscribe_live(client: Client, topic: str) -> None:
    """For topics whose retained messages are to be ignored.

    MQTT 5 marks one even as it is published. With 3.1.1, only the broker's stored copy is marked.
    """
    options = SubscribeOptions(retainAsPublished=True) if client.protocol == _V5 else None
    client.subscribe(topic, options=options)
