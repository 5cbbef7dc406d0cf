"""Sensing: from a measurement to named readings."""

from bms.control.sensing import signals
from bms.control.sensing.frozen import Probe
from bms.control.sensing.observer import Observation, Observer
from bms.control.sensing.plausibility import Sample

__all__ = ["Observation", "Observer", "Probe", "Sample", "signals"]
