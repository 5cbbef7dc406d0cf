"""Hears the states of a bank's packs. It publishes nothing."""

import json
import math
import threading
import time
from collections.abc import Callable, Collection
from typing import Any

from paho.mqtt.client import Client, MQTTMessage

from bms.bank.freshness import Freshness
from bms.links.mqtt.broker import Broker, poll, subscribe_live

_LARGEST_PACKET = 1 << 17

# A pack's id, its state, and when that was made.
Deliver = Callable[[str, Any, float], None]


class Listener:
    def __init__(self, broker: Broker, ids: Collection[str], deliver: Deliver) -> None:
        self._broker, self._deliver = broker, deliver
        self._packs = {f"bms/{node}/state": (node, Freshness()) for node in ids}

    def serve(self, stop: threading.Event, working: Callable[[], None]) -> None:
        with self._broker.connected(_LARGEST_PACKET) as client:
            client.on_message = self._received
            for topic in self._packs:
                subscribe_live(client, topic)
            while not stop.wait(0.005):
                poll(client)
                working()

    def _received(self, _: Client, __: Any, message: MQTTMessage) -> None:
        # A pack never retains its state, so a retained one is somebody's copy.
        if message.retain or message.topic not in self._packs:
            return
        (node, freshness), now_s = self._packs[message.topic], time.monotonic()
        try:
            state = json.loads(message.payload)
            pack_s = float(state["time_s"])
        except (ValueError, TypeError, LookupError, OverflowError, RecursionError):
            self._deliver(node, None, now_s)
            return
        if not math.isfinite(pack_s):
            return
        if math.isfinite(age_s := freshness.age_s(now_s, pack_s, state.get("run_id"))):
            self._deliver(node, state, now_s - age_s)
