"""The links that a pack file asks for. Each library is imported only when its link is on."""

import os
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from bms.errors import InputError, missing_extra
from bms.links.feed import Feed
from bms.links.worker import Session, Worker
from bms.settings.links import Links, Mqtt, Web
from bms.settings.pack import Pack
from bms.settings.text import encoding_of

if TYPE_CHECKING:
    from ssl import SSLContext

    from bms.links.mqtt.broker import Broker

_SHORTEST_TOKEN, _LONGEST_SECRET = 16, 4096


class RunningLinks:
    def __init__(self, feed: Feed, thermistors: int) -> None:
        """Raises as `sessions` does, and starts nothing."""
        self._feed, self._thermistors = feed, thermistors
        self._sessions = sessions(feed, thermistors)
        self._workers: dict[str, Worker] = {}

    def __bool__(self) -> bool:
        return bool(self._sessions)

    def start(self) -> None:
        for name in [name for name in self._sessions if name not in self._workers]:
            self._workers[name] = Worker(name, self._sessions[name], self._feed)

    def follow(self, old: Pack) -> None:
        """The feed has new settings. An inverter's link goes on unless its own have changed."""
        links, self._sessions = self._feed.pack.links, sessions(self._feed, self._thermistors)
        self.close([n for n in links.inverters if getattr(links, n) == getattr(old.links, n)])
        for name in Links.model_fields.keys() - self._sessions.keys():
            self._feed.report(name, None)
        self.start()

    def close(self, but: Collection[str] = ()) -> None:
        ending = [self._workers.pop(name) for name in list(self._workers) if name not in but]
        for worker in ending:
            worker.stop()
        for worker in ending:
            worker.close()


def sessions(feed: Feed, thermistors: int) -> dict[str, Session]:
    """Raises InputError for what no retry can cure. Nothing is opened yet."""
    pack, links = feed.pack, feed.pack.links
    found: dict[str, Session] = {}
    if links.jbd:
        from bms.links.jbd import link as jbd

        found["jbd"] = partial(jbd.serve, links.jbd, jbd.Device(feed, thermistors))
    if links.can:
        with _extra(pack, "can"):
            from bms.links.inverter import link as inverter
        found["can"] = partial(inverter.serve, links.can, feed)
    if links.rs485:
        from bms.links.rs485 import link as rs485

        found["rs485"] = partial(rs485.serve, links.rs485, feed)
    if links.mqtt:
        with _extra(pack, "mqtt"):
            from bms.links.mqtt.link import Link
        found["mqtt"] = Link(broker_of(pack, links.mqtt), feed, thermistors).serve
    if links.web:
        with _extra(pack, "web"):
            from bms.links.web import link as web
            from bms.links.web.app import App
        found["web"] = partial(web.serve, links.web, App(links.web, feed, _token(pack, links.web)))
    return found


def broker_of(pack: Pack, mqtt: Mqtt) -> "Broker":
    from bms.links.mqtt.broker import Broker

    return Broker(mqtt, _secret(pack, "mqtt", "password", mqtt.password_file), _tls(pack, mqtt))


@contextmanager
def _extra(pack: Pack, name: str) -> Iterator[None]:
    try:
        yield
    except ModuleNotFoundError as missing:
        raise missing_extra(f"{pack.source}: [links.{name}] needs {missing.name}", name) from None


def _token(pack: Pack, web: Web) -> str | None:
    if not web.allow_writes:
        return None
    token = (_secret(pack, "web", "token", web.token_file) or "").strip()
    if len(token) < _SHORTEST_TOKEN or not (token.isascii() and token.isprintable()):
        raise InputError(
            f"{pack.source}: [links.web] allow_writes needs a token of {_SHORTEST_TOKEN} or more "
            "ASCII characters. Put one in token_file or CELLWARDEN_WEB_TOKEN."
        )
    return token


def _secret(pack: Pack, link: str, kind: str, file: str | None) -> str | None:
    if file is None:
        return os.environ.get(f"CELLWARDEN_{link}_{kind}".upper())
    try:
        with _beside(pack, file).open("rb") as stream:
            content = stream.read(_LONGEST_SECRET)
        return content.decode(encoding_of(content)).rstrip("\r\n")
    except (OSError, ValueError) as error:
        # Not the file's name: someone may have written the secret itself there.
        cause = getattr(error, "strerror", None) or "it is not text"
        raise InputError(
            f"{pack.source}: [links.{link}] {kind}_file cannot be read: {cause}."
        ) from None


def _tls(pack: Pack, mqtt: Mqtt) -> "SSLContext | None":
    if not mqtt.tls:
        return None
    import ssl

    authority = _beside(pack, mqtt.ca_file) if mqtt.ca_file else None
    try:
        return ssl.create_default_context(cafile=authority)
    except (OSError, ValueError) as error:
        raise InputError(
            f"{pack.source}: [links.mqtt] ca_file, {authority}, is no readable certificate: {error}"
        ) from None


def _beside(pack: Pack, file: str) -> Path:
    return Path(pack.files[0]).parent / file
