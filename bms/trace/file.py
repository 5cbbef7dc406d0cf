"""A trace on the disk: a title, and then lines of JSON, each behind a running CRC-32."""

import gzip
import json
import re
import zlib
from base64 import b64encode
from collections.abc import Iterator
from io import BufferedIOBase
from pathlib import Path
from typing import Any

from bms.errors import InputError

FORMAT = 1
LARGEST_BYTES = 1_000_000_000
_LONGEST_LINE = 16_000_000
_TITLE = b"Cellwarden trace, format "


class Writer:
    def __init__(self, file: BufferedIOBase) -> None:
        self._file, self._crc = file, 0
        self.size = file.write(b"%b%d\n" % (_TITLE, FORMAT))

    def write(self, content: dict[str, Any]) -> None:
        text = json.dumps(content, separators=(",", ":"), default=_as_text).encode()
        self._crc = zlib.crc32(text, self._crc)
        self.size += self._file.write(b"%08x %b\n" % (self._crc, text))


def is_trace(path: Path) -> bool:
    try:
        # Reading a pipe would use it up.
        if not path.is_file():
            return False
        with _open(path) as file:
            return file.read(len(_TITLE)) == _TITLE
    except (OSError, EOFError, zlib.error):
        return False


def read_lines(path: Path) -> Iterator[tuple[int, bytes]]:
    """Each line's number and its JSON. Raises InputError."""
    too_large = (
        f"{path}: it is too large for a trace, which has {LARGEST_BYTES // 10**6} MB at most."
    )
    number = size = crc = 0
    try:
        if path.stat().st_size > LARGEST_BYTES + _LONGEST_LINE:
            raise InputError(too_large)
        with _open(path) as file:
            _check_title(path, file.readline(100))
            for number, line in enumerate(iter(lambda: file.readline(_LONGEST_LINE), b""), 2):
                if (size := size + len(line)) > LARGEST_BYTES + _LONGEST_LINE:
                    raise InputError(too_large)
                if len(line) == _LONGEST_LINE:
                    raise damaged(path, number, "it is too long")
                crc = zlib.crc32(text := line[9:].rstrip(b"\r\n"), crc)
                if line[:9] != b"%08x " % crc:
                    cause = "its checksum is wrong" if line.endswith(b"\n") else "it is cut short"
                    raise damaged(path, number, cause)
                yield number, text
    except (gzip.BadGzipFile, EOFError, zlib.error):
        raise damaged(path, number + 1, "the compressed data is broken") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}.") from None


def damaged(path: Path, number: int, cause: str) -> InputError:
    cure = f" Its first {number - 1} lines are a trace by themselves." * (number > 3)
    return InputError(f"{path}, line {number}: the trace is damaged: {cause}.{cure}")


def _check_title(path: Path, line: bytes) -> None:
    if not (match := re.fullmatch(rb"(\d+)\s*", line.removeprefix(_TITLE))):
        raise damaged(path, 1, "it has no format number")
    if int(match[1]) > FORMAT:
        raise InputError(
            f"{path}: format {int(match[1])} is newer than this version reads. Upgrade Cellwarden."
        )


def _open(path: Path) -> BufferedIOBase:
    with path.open("rb") as file:
        packed = file.read(2) == b"\x1f\x8b"
    return gzip.open(path) if packed else path.open("rb")


def _as_text(value: Any) -> Any:
    return b64encode(value).decode() if isinstance(value, bytes) else value.item()
