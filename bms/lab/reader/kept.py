"""A log's records as they were first parsed, so that a log of usual size is parsed only once."""

import marshal
from collections.abc import Iterator

from bms.lab.reader.layout import Layout
from bms.lab.reader.scan import Record

# A longer log is parsed again, so that memory does not grow with it.
_MOST_BYTES = 8_000_000
_BATCH = 256


class Kept:
    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._packed: list[bytes] = []
        self._batch: list[tuple[object, ...]] = []
        self._bytes = 0

    def add(self, record: Record) -> None:
        if self._bytes > _MOST_BYTES:
            return
        self._batch.append(tuple(record))
        if len(self._batch) == _BATCH:
            self._packed.append(marshal.dumps(self._batch))
            self._batch, self._bytes = [], self._bytes + len(self._packed[-1])
            if self._bytes > _MOST_BYTES:
                self._packed = []

    def has(self, layout: Layout) -> bool:
        """Whether these are all the records that this choice of columns gives."""
        return self._bytes <= _MOST_BYTES and layout is self._layout

    def records(self) -> Iterator[Record]:
        for packed in (*self._packed, marshal.dumps(self._batch)):
            yield from map(Record._make, marshal.loads(packed))
