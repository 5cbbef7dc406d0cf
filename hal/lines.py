"""Digital lines. True means active, whichever level that is on the wire."""

from typing import Protocol


class OutputLine(Protocol):
    def set(self, active: bool) -> None:
        """Raises HardwareError."""


class InputLine(Protocol):
    def get(self) -> bool:
        """Raises HardwareError."""
