"""Power: from the faults and holds to the switches, contactors, heater, fan and indicators."""

from bms.control.power.auxiliaries import Auxiliaries
from bms.control.power.path import PowerPath

__all__ = ["Auxiliaries", "PowerPath"]
