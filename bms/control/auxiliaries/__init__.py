"""Auxiliaries: the heater, the fan, the indicators and the owner's spare lines."""

from bms.control.auxiliaries.lines import Auxiliaries
from bms.control.auxiliaries.thermal import Unanswered

__all__ = ["Auxiliaries", "Unanswered"]
