"""Sensing: from a measurement to named readings."""

from bms.control.sensing import signals
from bms.control.sensing.observer import Observation, Observer
from bms.control.sensing.plausibility import DEAD_CELL_V, Sample

__all__ = ["DEAD_CELL_V", "Observation", "Observer", "Sample", "signals"]
