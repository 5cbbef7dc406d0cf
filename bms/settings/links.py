"""The [links.*] tables. A link is off until its table is present."""

import ipaddress
import re
from typing import Any, Literal, Self

from pydantic import model_validator

from bms.settings.table import Table, described, require, setting

_WRITES = (
    "Whether this link may hold the switches open, and lower the current limits and the SOC "
    "ceiling."
)
# The CAN dialect of each make, as other projects report it. None has been tried here.
MAKES = {
    "deye": "pylontech",
    "sunsynk": "pylontech",
    "growatt": "pylontech",
    "sol-ark": "pylontech",
    "sunny-island": "sma",
}
INVERTERS = ("pylontech", "sma", "victron", *MAKES)


def profile_of(inverter: str) -> str:
    """From a dialect or a make."""
    name = inverter.strip().lower().replace(" ", "-")
    require(
        name in INVERTERS,
        f'profile = "{inverter[:40]}" must be a dialect or a make: {", ".join(INVERTERS)}. '
        'For another make, look for "Pylontech" among the batteries in its manual.',
    )
    return MAKES.get(name, name)


class Jbd(Table):
    port: str = described("The serial device, such as `/dev/ttyUSB0`.")
    baud: int = setting(1200, 115_200, "The baud rate. Most clients support only 9600.", 9600)
    allow_writes: bool = described("Whether this link may hold the switches open.", False)


class Can(Table):
    profile: Literal["pylontech", "sma", "victron"] = described(
        f"The inverter's dialect, or its make: {', '.join(f'`{make}`' for make in MAKES)}."
    )
    interface: Literal["socketcan", "slcan"] = described("The kind of adapter.", "socketcan")
    channel: str = described("The network interface, or slcan's serial device.", "can0")
    cutoff_v: float | None = setting(
        1,
        327,
        "The pack voltage at which the inverter should stop discharging. Default: up to 0.1 V a "
        "cell above the under-voltage trip.",
        None,
    )
    invert_current: bool = described("Set this if the inverter takes discharge as positive.", False)

    @model_validator(mode="before")
    @classmethod
    def _by_make(cls, given: Any) -> Any:
        if isinstance(given, dict) and isinstance(given.get("profile"), str):
            return given | {"profile": profile_of(given["profile"])}
        return given


class Rs485(Table):
    port: str = described("The serial device, such as `/dev/ttyUSB0`.")
    baud: int = setting(1200, 115_200, "The baud rate. Most inverters use 9600.", 9600)
    address: int = setting(
        2, 15, "The pack's address. An inverter polls 2 first; further packs take 3 onward.", 2
    )
    fine_currents: bool = described(
        "Set this if the inverter shows a tenth of the true current limits.", False
    )
    fixed_reply_address: bool = described(
        "Set this if the inverter wants every reply from `address`, whichever it polled.", False
    )


class Mqtt(Table):
    host: str = described("The broker's name or address.")
    port: int | None = setting(
        1, 65_535, "The broker's port. Default: 1883, or 8883 with TLS.", None
    )
    tls: bool = described("Whether to encrypt, and check the broker's certificate.", False)
    ca_file: str | None = described(
        "The CA certificates for that check. Default: the system's.", None
    )
    username: str | None = described("The account at the broker. A password needs one.", None)
    password_file: str | None = described(
        "A file with the password. Default: the variable `CELLWARDEN_MQTT_PASSWORD`, if set.", None
    )
    id: str | None = described("The pack's unique ID in topics. Default: made from its name.", None)
    discovery_prefix: str = described(
        "Home Assistant's discovery prefix. Empty turns discovery off.", "homeassistant"
    )
    period_s: float = setting(1, 3600, "The time between state messages.", 5.0)
    allow_writes: bool = described(_WRITES, False)

    @model_validator(mode="after")
    def _check(self) -> Self:
        require(
            re.fullmatch(r"[^\s/@]+", self.host) is not None,
            'host must be a name or an address alone, such as "broker.local".',
        )
        require(
            self.id is None or re.fullmatch(r"[A-Za-z0-9_-]{1,64}", self.id) is not None,
            "id must be 1 to 64 letters, digits, _ and -.",
        )
        require(
            re.fullmatch(r"([\w-]+(/[\w-]+)*)?", self.discovery_prefix) is not None,
            "discovery_prefix must be letters, digits, _ and -, with / between its levels.",
        )
        require(self.tls or not self.ca_file, "ca_file has no effect without tls = true. Add it.")
        require(
            bool(self.username or not self.password_file), "password_file needs a username. Add it."
        )
        return self


class Web(Table):
    address: str = described(
        "The address to listen on. `0.0.0.0` shows the page to the whole network.", "127.0.0.1"
    )
    port: int = setting(1, 65_535, "The TCP port.", 8076)
    allow_writes: bool = described(_WRITES, False)
    token_file: str | None = described(
        "A file with the token that writes need. Default: the variable `CELLWARDEN_WEB_TOKEN`.",
        None,
    )

    @property
    def local(self) -> bool:
        return ipaddress.ip_address(self.address).is_loopback

    @property
    def url(self) -> str:
        host = f"[{self.address}]" if ":" in self.address else self.address
        return f"http://{host}:{self.port}/"

    @model_validator(mode="after")
    def _check(self) -> Self:
        try:
            ipaddress.ip_address(self.address)
        except ValueError:
            raise ValueError('address must be an IP address, such as "127.0.0.1".') from None
        return self


class Links(Table):
    jbd: Jbd | None = None
    can: Can | None = None
    rs485: Rs485 | None = None
    mqtt: Mqtt | None = None
    web: Web | None = None

    @property
    def inverters(self) -> list[str]:
        return [name for name in ("can", "rs485") if getattr(self, name, None)]

    def may_write(self, name: str) -> bool:
        return bool(getattr(getattr(self, name, None), "allow_writes", False))
