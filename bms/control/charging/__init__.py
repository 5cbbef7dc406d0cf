"""Charging: what a charger and a load are asked to keep to."""

from bms.control.charging.limits import Limit, Limiter, PowerLimits

__all__ = ["Limit", "Limiter", "PowerLimits"]
