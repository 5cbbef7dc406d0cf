"""Balancing: which cells bleed or give, and when."""

from bms.control.balancing.balancer import Balancer

__all__ = ["Balancer"]
