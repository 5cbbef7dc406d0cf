"""What other threads may ask of the controller. None of it can close a switch."""

from dataclasses import dataclass

from bms.control.charging import Wish
from bms.safety import BOTH, Blocks
from bms.safety.signals import Signal
from bms.settings.pack import Pack


@dataclass(frozen=True)
class Clear:
    """Unlock the locked faults. Each then releases by its own rule."""


@dataclass(frozen=True)
class Hold:
    """Keep these directions open. It replaces the same source's hold, and no other."""

    source: str
    directions: Blocks


@dataclass(frozen=True)
class Report:
    """A problem of the host's, or with None its end."""

    signal: Signal
    problem: str | None
    lasting: bool = False


@dataclass(frozen=True)
class Lower:
    """Keep to these limits as well. It replaces the same source's wish, and no other."""

    source: str
    wish: Wish


@dataclass(frozen=True)
class SetSoc:
    percent: float


@dataclass(frozen=True)
class ForgetCell:
    """This cell, counted from 1, has been replaced."""

    number: int


@dataclass(frozen=True)
class Moved:
    """The pack has been put into other surroundings, so its temperatures may jump."""


@dataclass(frozen=True)
class Reload:
    """Go on with these settings. Whoever sends it has made sure that they need no restart."""

    pack: Pack


Command = Moved | Clear | Hold | Report | Lower | SetSoc | ForgetCell | Reload

# A person's commands, on the control socket or in a scenario.
BY_NAME: dict[str, Command] = {
    "clear": Clear(),
    "off": Hold("operator", BOTH),
    "on": Hold("operator", ()),
}
