"""The I2C bus."""

from typing import Protocol


class I2CBus(Protocol):
    def transfer(self, address: int, write: bytes, read_count: int = 0) -> bytes:
        """Write to a 7-bit address, then read after a repeated START. Raises OSError."""
