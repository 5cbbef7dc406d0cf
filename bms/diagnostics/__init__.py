"""The detectors. Each adds a named signal or asks for a hold, and none alters a reading."""

from bms.diagnostics.detectors import Diagnostics
from bms.diagnostics.evidence import Evidence, Stillness

__all__ = ["Diagnostics", "Evidence", "Stillness"]
