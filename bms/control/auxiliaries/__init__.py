"""Auxiliaries: the heater, the fan, the indicators and the owner's spare lines."""

from bms.control.auxiliaries.lines import Auxiliaries

__all__ = ["Auxiliaries"]
