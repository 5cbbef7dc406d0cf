"""A rehearsal: an owner's pack file lives through seasons and failures before the referee."""

from bms.simulation.rehearsal.play import Outcome, Rehearsal, rehearse

__all__ = ["Outcome", "Rehearsal", "rehearse"]
