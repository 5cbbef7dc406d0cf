"""Broadcasts to an inverter once a second. Nothing that comes back is read."""

import logging
import threading
from collections.abc import Callable

import can

from bms.links.feed import Feed
from bms.links.inverter.frames import frames_now
from bms.settings.links import Can

_BITRATE, _PERIOD_S, _SEND_S = 500_000, 1.0, 0.05

# What goes wrong is reported as a warning of ours.
logging.getLogger("can").setLevel(logging.CRITICAL)


def serve(settings: Can, feed: Feed, stop: threading.Event, working: Callable[[], None]) -> None:
    with can.Bus(settings.channel, settings.interface, ignore_config=True, bitrate=_BITRATE) as bus:
        stopping, wait_s = False, 0.0
        while not stopping:
            stopping, wait_s = stop.wait(wait_s), _PERIOD_S
            # An inverter keeps the last limits for a while, so the last that it hears are zero.
            if (status := feed.status()) and stopping:
                status["stale"] = True
            sent = frames_now(status, feed.pack, settings)
            for identifier, data in sent.items():
                message = can.Message(arbitration_id=identifier, data=data, is_extended_id=False)
                bus.send(message, _SEND_S)
            if sent:
                working()
