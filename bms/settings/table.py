"""The base of every table in a settings file."""

import re
from typing import Any

from pydantic import BaseModel, ConfigDict, Field

FORMAT = 1


class Table(BaseModel):
    model_config = ConfigDict(
        extra="forbid", frozen=True, strict=True, allow_inf_nan=False, defer_build=True
    )


def setting(lowest: float, highest: float, meaning: str, default: Any = ...) -> Any:
    """A number with its bounds. The meaning goes into the settings reference."""
    return Field(default, ge=lowest, le=highest, description=meaning)


def described(meaning: str, default: Any = ...) -> Any:
    return Field(default, description=meaning)


def require(condition: bool, message: str) -> None:
    """For checks across the keys of one table. The loader adds the file and the table."""
    if not condition:
        raise ValueError(message)


# They show nothing themselves, and are part of joined emoji, flags and some scripts.
_JOINERS = re.compile("[\u200c\u200d\U000e0020-\U000e007f]")


def require_name(name: str | None) -> None:
    require(
        name is None or (0 < len(name) <= 64 and _JOINERS.sub("", name).isprintable()),
        "name must be 1 to 64 characters on one line, with no control character.",
    )
