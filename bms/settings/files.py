"""Finding and parsing settings files."""

import difflib
import os
import re
import tomllib
from pathlib import Path
from typing import Any

from bms.errors import InputError
from bms.settings.table import FORMAT
from bms.settings.text import encoding_advice, encoding_of

_PACKAGE = Path(__file__).resolve().parents[1]
# A wheel carries config/ inside the package. A checkout has it at the top.
SHIPPED = _PACKAGE / "shipped" if (_PACKAGE / "shipped").is_dir() else _PACKAGE.parent / "config"
EXAMPLES = ("home-16s", "e-bike-13s")
_LARGEST_BYTES = 4_000_000
_LONGEST_KEY, _MOST_DIGITS = 200, 100
# The parser's time grows with the square of a dotted key's parts.
_DEEP_KEY = re.compile(
    r"""(?:^|[\[{,])[ \t]*+(?:(?:[\w-]++|"[^"\n]*+"|'[^'\n]*+')[ \t]*+\.[ \t]*+){32}""",
    re.MULTILINE,
)
_LONG_NUMBER = re.compile(rf"(?<![\d_])[\d_]{{{_MOST_DIGITS}}}")


def shipped_names(kind: str, suffix: str = ".toml") -> list[str]:
    """`kind` is pack, bank, cell, scenario, miswiring or profile."""
    return sorted(path.stem for path in (SHIPPED / f"{kind}s").glob(f"*{suffix}"))


def locate(name: str, kind: str, folder: Path = Path(), suffix: str = ".toml") -> Path:
    """A shipped name, or else a path, which may be relative to `folder`."""
    names = shipped_names(kind, suffix)
    if name in names:
        return SHIPPED / f"{kind}s" / f"{name}{suffix}"
    path = folder / name
    if name and os.path.exists(path):  # noqa: PTH110 - Path.exists raises on an overlong name
        return path
    close = difflib.get_close_matches(name, names, 1, 0.75)
    listed = f"The shipped {kind}s are {', '.join(names)}."
    if kind == "pack":
        others = ", ".join(name for name in names if name not in EXAMPLES)
        listed = f"The examples are {' and '.join(EXAMPLES)}. For research and tests: {others}."
    hint = f"Did you mean {close[0]}?" if close else listed
    raise InputError(f"{path}: no such file, and no shipped {kind} of that name. {hint}")


def read_toml(path: Path) -> dict[str, Any]:
    """The file's tables, once its format number has been checked."""
    try:
        with path.open("rb") as file:
            raw = file.read(_LARGEST_BYTES + 1)
        if len(raw) > _LARGEST_BYTES:
            raise InputError(f"{path}: too large for a settings file. Is this a log?")
        # Text that is pasted from a web page brings no-break spaces along.
        encoding = encoding_of(raw)
        text = raw.decode(encoding).replace("\xa0", " ").replace("\r\n", "\n").replace("\r", "\n")
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}.") from None
    except UnicodeDecodeError:
        raise InputError(f"{path}: its encoding is not UTF-8. Save it as UTF-8.") from None
    content = _parse(path, text, encoding)
    _check_sizes(path, content)
    number = content.pop("format", None)
    if type(number) is not int or number < 1:
        raise InputError(f"{path}: the first line must be `format = {FORMAT}`, with no quotes.")
    if number > FORMAT:
        raise InputError(
            f"{path}: format = {number} is newer than this version reads. Upgrade Cellwarden."
        )
    return content


def _parse(path: Path, text: str, encoding: str) -> dict[str, Any]:
    def place(match: re.Match[str] | None) -> str:
        return f"{path}, line {text.count(chr(10), 0, match.start()) + 1}" if match else str(path)

    if deep := _DEEP_KEY.search(text):
        raise InputError(f"{place(deep)}: a key has too many dots. No setting lies that deep.")
    try:
        return tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        problem = f"{str(error)[:_LONGEST_KEY]}.{encoding_advice(encoding)}"
        raise InputError(f"{path}: not valid TOML: {problem}") from None
    except ValueError:
        # Python refuses to convert it.
        raise InputError(
            f"{place(_LONG_NUMBER.search(text))}: a number has too many digits. Shorten it."
        ) from None


def _check_sizes(path: Path, content: dict[str, Any]) -> None:
    entries, largest = list(content.items()), 10**_MOST_DIGITS
    while entries:
        key, value = entries.pop()
        if len(key) > _LONGEST_KEY:
            raise InputError(f"{path}: the key {key[:20]}… is too long to be a setting.")
        if isinstance(value, dict):
            entries += value.items()
        elif isinstance(value, list):
            entries += ((key, item) for item in value)
        elif isinstance(value, int) and abs(value) >= largest:
            raise InputError(f"{path}: {key}: a number has too many digits. Shorten it.")
