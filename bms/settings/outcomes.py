"""What can go wrong for the cells or their owner: the referee finds it, and `bms check` warns."""

from collections.abc import Collection
from enum import StrEnum, auto


class Kind(StrEnum):
    # Harm
    OVERCHARGED = auto()
    OVERDISCHARGED = auto()
    CHARGED_COLD = auto()
    CHARGED_HOT = auto()
    DISCHARGED_COLD = auto()
    DISCHARGED_HOT = auto()
    OVERHEATED = auto()
    CHARGED_TOO_FAST = auto()
    DISCHARGED_TOO_FAST = auto()
    REVIVED_TOO_FAST = auto()
    PLATED = auto()
    FET_OVERHEATED = auto()
    EMPTIED_BY_HEATER = auto()
    # Stranding
    UNEARNED_FAULT = auto()
    NEEDS_A_PERSON = auto()
    INRUSH = auto()
    NO_CHARGE = auto()
    NO_POWER = auto()
    EMPTIED = auto()
    # The gauge
    SOC_OUT_OF_BOUNDS = auto()
    FALSE_FULL = auto()
    FALSE_EMPTY = auto()


STRANDED = (Kind.UNEARNED_FAULT, Kind.NEEDS_A_PERSON, Kind.NO_CHARGE, Kind.NO_POWER)


class Hazard(str):
    """A warning, and what it foresees. With `faults`, that is only what one of them causes.

    With `failures`, it is only what follows once one of those parts has broken.
    """

    kinds: Collection[Kind] = ()
    faults: Collection[str] = ()
    failures: Collection[str] = ()

    def foresees(self, kind: Kind, faults: Collection[str], failure: str | None = None) -> bool:
        by_fault = not self.faults or any(fault in self.faults for fault in faults)
        return kind in self.kinds and by_fault and (not self.failures or failure in self.failures)


def harms(text: str, *kinds: Kind, after: Collection[str] = ()) -> Hazard:
    hazard = Hazard(text)
    hazard.kinds, hazard.failures = kinds, after
    return hazard


def strands(text: str, *faults: str) -> Hazard:
    hazard = harms(text, *STRANDED)
    hazard.faults = faults
    return hazard
