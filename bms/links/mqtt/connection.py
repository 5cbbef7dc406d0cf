"""What a pack says and hears on one connection to the broker."""

import json
import math
from contextlib import suppress
from typing import Any

from paho.mqtt.client import Client, MQTTMessage

from bms.control.charging import Wish
from bms.links.feed import Feed
from bms.links.mqtt.broker import subscribe_live
from bms.links.mqtt.claim import Claim
from bms.links.mqtt.discovery import configs, is_ours
from bms.links.mqtt.state import news
from bms.links.status import Status
from bms.safety import BOTH
from bms.settings.links import Mqtt

LOOK_S = 0.2
_BETWEEN_ANNOUNCEMENTS_S = 1.0
# Home Assistant subscribes for a new entity only a moment after it has read its config.
_REPEAT_S = 3.0


class Connection:
    def __init__(
        self, client: Client, settings: Mqtt, feed: Feed, node: str, thermistors: int, claim: Claim
    ) -> None:
        self._client, self._feed, self._claim = client, feed, claim
        self._settings, self._node, self._base = settings, node, f"bms/{node}"
        self._entities = configs(feed.pack, settings, node, thermistors)
        self._announce = bool(settings.discovery_prefix)
        self._online: bool | None = None
        self._news: list[object] = []
        self._announced_s = self._due_s = -math.inf

        client.message_callback_add(f"{self._base}/claim", self._on_claim)
        client.subscribe(f"{self._base}/claim")
        client.publish(f"{self._base}/claim", claim.next_token(), retain=True)
        if settings.allow_writes:
            client.message_callback_add(f"{self._base}/set/+", self._on_command)
            for name in (*BOTH, *Wish._fields):
                subscribe_live(client, f"{self._base}/set/{name}")
        if prefix := settings.discovery_prefix:
            for topic, callback in (
                (f"{prefix}/status", self._on_birth),
                (f"{prefix}/+/{node}/+/config", self._on_config),
            ):
                client.message_callback_add(topic, callback)
                client.subscribe(topic)

    def publish(self, now_s: float, state: Status) -> None:
        client, wait_s = self._client, self._settings.period_s
        if self._announce and now_s >= self._announced_s + _BETWEEN_ANNOUNCEMENTS_S:
            for topic, config in self._entities.items():
                client.publish(topic, json.dumps(config) if config else None, retain=True)
            self._announce, self._announced_s, self._due_s = False, now_s, -math.inf
        if now_s < self._announced_s + _REPEAT_S:
            wait_s = min(wait_s, _REPEAT_S)
        # In this order, so that the fault entities always have one of their two reasons to show.
        if not state["stale"]:
            self._set_online(True)
        if (latest := news(state)) != self._news or now_s >= self._due_s:
            self._news, self._due_s = latest, now_s + wait_s - LOOK_S / 2
            client.publish(f"{self._base}/state", json.dumps(state, allow_nan=False))
        if state["stale"]:
            self._set_online(False)

    def _set_online(self, online: bool) -> None:
        if online != self._online:
            self._online, word = online, "online" if online else "offline"
            self._client.publish(f"{self._base}/availability", word, retain=True)

    def _on_claim(self, _: Client, __: Any, message: MQTTMessage) -> None:
        if message.retain:
            self._claim.found(bytes(message.payload))

    def _on_birth(self, _: Client, __: Any, message: MQTTMessage) -> None:
        self._announce |= message.payload == b"online"

    def _on_config(self, client: Client, _: Any, message: MQTTMessage) -> None:
        """Deletes what earlier settings have left, such as a cell that is gone."""
        left = message.retain and message.topic not in self._entities
        if left and is_ours(bytes(message.payload), self._node):
            client.publish(message.topic, None, retain=True)

    def _on_command(self, _: Client, __: Any, message: MQTTMessage) -> None:
        """There is nobody to tell of a bad command. The next state shows what is in force."""
        if message.retain:
            return
        name, payload = message.topic.removeprefix(f"{self._base}/set/"), bytes(message.payload)
        if name in Wish._fields:
            with suppress(ValueError):
                self._feed.lower("mqtt", {name: None if payload == b"null" else float(payload)})
        for way in BOTH:
            if name == way and payload in (b"ON", b"OFF"):
                self._feed.hold("mqtt", {way: payload == b"OFF"})
        self._due_s = -math.inf
