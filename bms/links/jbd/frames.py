"""JBD's framing. Nothing is escaped, so frames are cut by their length."""

from typing import NamedTuple

_START, _READ, _WRITE, _END = 0xDD, 0xA5, 0x5A, 0x77
DONE, REFUSED, NOT_NOW = 0x00, 0x80, 0x81


class Request(NamedTuple):
    write: bool
    register: int
    data: bytes


def reply(register: int, data: bytes = b"", status: int = DONE) -> bytes:
    body = bytes([status, len(data)]) + data
    return bytes([_START, register]) + body + _ending(body)


def _ending(body: bytes) -> bytes:
    return (-sum(body) & 0xFFFF).to_bytes(2) + bytes([_END])


class Parser:
    """Between calls it keeps less than one frame, which is 262 bytes at most."""

    def __init__(self) -> None:
        self.pending = b""

    def feed(self, chunk: bytes) -> list[Request]:
        """An empty chunk is a silence, which ends any frame that was begun."""
        data, requests, at = self.pending + chunk, [], 0
        self.pending = b""
        while (at := data.find(_START, at)) >= 0:
            head = data[at : at + 4]
            size = 7 + (head[3] if len(head) == 4 else 0)
            frame = data[at : at + size]
            if len(head) > 1 and head[1] not in (_READ, _WRITE):
                at += 1
            elif len(frame) < size and chunk:
                self.pending = frame
                break
            elif len(frame) == size and frame[-3:] == _ending(frame[2:-3]):
                requests.append(Request(frame[1] == _WRITE, frame[2], frame[4:-3]))
                at += size
            else:
                at += 1
        return requests
