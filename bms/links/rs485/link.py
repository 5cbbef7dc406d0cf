"""Answers an inverter's requests on a serial port that other packs may share."""

import threading
from collections.abc import Callable

from bms.links.feed import Feed
from bms.links.inverter.offer import offer
from bms.links.rs485 import alarms, frames, replies
from bms.links.rs485.frames import Parser, Request, reply
from bms.links.serial_port import answer_requests
from bms.links.status import Status
from bms.settings.links import Rs485

_VALUES, _ALARMS, _PARAMETERS, _LIMITS, _SERIAL_NUMBER = 0x42, 0x44, 0x47, 0x92, 0x93
_PROTOCOL, _MAKER = 0x4F, 0x51
_SYSTEM_MAKER, _SYSTEM_VALUES, _SYSTEM_ALARMS, _SYSTEM_LIMITS = 0x60, 0x61, 0x62, 0x63
_NAMING_A_PACK = (_VALUES, _ALARMS, _LIMITS, _SERIAL_NUMBER)
_ANYONE, _MASTER, _FIRST_GROUP, _EVERY_PACK = 0x00, 0x02, 0x10, 0xFF
_NO_UNREAD_CHANGES = b"\x00"


class Device:
    def __init__(self, settings: Rs485, feed: Feed) -> None:
        self._settings = settings
        self._feed = feed
        self._addresses = (settings.address, settings.address + _FIRST_GROUP)

    def answer(self, request: Request) -> bytes:
        if request.address in self._addresses:
            if request.length_agrees:
                self._feed.heard("rs485")
        elif not self._speaks_for_all(request):
            return b""
        status = self._feed.status()
        # The inverter's own time-out then stops it.
        if status is None or status["stale"] or status["soc"] is None:
            return b""
        sender = self._settings.address if self._settings.fixed_reply_address else request.address
        if code := self._objection(request):
            return reply(sender, code=code)
        info = self._info(request, status)
        if info is None:
            return reply(sender, code=frames.UNKNOWN_COMMAND)
        return reply(sender, info)

    def _speaks_for_all(self, request: Request) -> bool:
        """python-pylontech asks these of address 0. A bus has one master, so none collide."""
        asked = request.address == _ANYONE and request.command in (_PROTOCOL, _MAKER)
        return asked and self._settings.address == _MASTER

    def _objection(self, request: Request) -> int | None:
        if not request.length_agrees:
            return frames.WRONG_LENGTH
        if request.version != frames.VERSION and request.command != _PROTOCOL:
            return frames.WRONG_VERSION
        ours = _named(request) in (*self._addresses, _EVERY_PACK)
        if request.command in _NAMING_A_PACK and not ours:
            return frames.WRONG_DATA
        return None

    def _info(self, request: Request, status: Status) -> bytes | None:
        pack, settings, offered = self._feed.pack, self._settings, offer(status)
        everyone = _named(request) == _EVERY_PACK
        who = bytes([request.address if everyone else _named(request)])
        head = _NO_UNREAD_CHANGES + (b"\x01" if everyone else who)
        build: dict[int, Callable[[], bytes]] = {
            _PROTOCOL: bytes,
            _MAKER: replies.maker,
            _SERIAL_NUMBER: lambda: who + replies.serial_number(pack),
            _VALUES: lambda: head + replies.values(status, pack),
            _ALARMS: lambda: head + alarms.alarms(status, pack),
            _PARAMETERS: lambda: _NO_UNREAD_CHANGES + replies.parameters(offered, pack),
            _LIMITS: lambda: who + replies.limits(offered, pack),
            _SYSTEM_MAKER: lambda: replies.system_maker(pack),
            _SYSTEM_VALUES: lambda: replies.system_values(status, settings),
            _SYSTEM_ALARMS: lambda: alarms.system_alarms(status, pack),
            _SYSTEM_LIMITS: lambda: replies.system_limits(offered, pack, settings),
        }
        return build[request.command]() if request.command in build else None


def _named(request: Request) -> int:
    """Some clients leave this byte out, and some send another after it."""
    return request.info[0] if request.info else request.address


def serve(settings: Rs485, feed: Feed, stop: threading.Event, working: Callable[[], None]) -> None:
    parser, device = Parser(), Device(settings, feed)
    answer_requests(
        settings.port,
        settings.baud,
        lambda chunk: map(device.answer, parser.feed(chunk)),
        stop,
        working,
    )
