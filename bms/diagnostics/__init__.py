"""The detectors. Each adds a named signal or asks for a hold, and none alters a reading."""

from bms.diagnostics.detectors import Diagnostics

__all__ = ["Diagnostics"]
