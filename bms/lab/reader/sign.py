"""Which way a log's current is signed, by its mode column and by how the voltage answers."""

import re
from collections import deque
from functools import lru_cache
from typing import NamedTuple

from bms.lab.reader.hints import AmbiguousError

# A larger change from row to row is a corrupt sample, or not the cell's own doing.
_LARGEST_STEP_V, _LARGEST_DRIFT_V = 1.0, 0.02
# In volts for each cell: how much must have happened to count as evidence.
_LEAST_STEPS_V, _LEAST_DRIFT_V, _SURE_DRIFT_V = 0.002, 0.03, 0.12


class Sign(NamedTuple):
    # 1, -1, or 0 where each row takes its sign from the mode column.
    factor: int
    reason: str


@lru_cache(maxsize=256)
def direction_of(mode: str) -> int | None:
    """1 for a mode that charges, -1 for one that discharges, 0 for a rest, None if unknown."""
    text = mode.strip().lower()
    if re.search(r"\b(not?|off|disabled)\b|^(r|pau)$|rest|pause|idle|ocv|wait|standby", text):
        return 0
    if re.search(r"dis?ch|d_?chg|\bdch|dsg|entlad|d[eé]charg|^d$|^d_|^dis$", text):
        return -1
    return 1 if re.search(r"charg|chg|chrg|^(cha?|c)$|^c_|laden|bulk|absor|float", text) else None


class SignEvidence:
    """A step in the current moves the voltage the same way, and so does charge over time."""

    def __init__(self) -> None:
        self.peak_a = 0.0
        self._lowest_a = self._highest_a = 0.0
        self._recent: deque[tuple[float, float]] = deque(maxlen=2)
        self._largest_step_a = 0.0
        # Sums of ΔI²·ΔV by the sign of ΔI·ΔV, so that noise in the current hardly counts.
        self._with = self._against = 0.0
        self._drift = self._sum_a = self._first_v = 0.0
        # The current's sum in rows that a mode column calls discharge, and charge.
        self._by_mode = {-1: 0.0, 0: 0.0, 1: 0.0}

    def add(self, current_a: float, cell_v: float, mode: int) -> None:
        self.peak_a = max(self.peak_a, abs(current_a))
        self._lowest_a, self._highest_a = (
            min(self._lowest_a, current_a),
            max(self._highest_a, current_a),
        )
        self._by_mode[mode] += current_a
        if not cell_v > 0.5:
            return
        if self._recent:
            # Across two rows, since many loggers read current and voltage at different instants.
            step_a, step_v = current_a - self._recent[0][0], cell_v - self._recent[0][1]
            if abs(step_v) < _LARGEST_STEP_V:
                weight = step_a * abs(step_a) * step_v
                self._with, self._against = (
                    self._with + max(weight, 0),
                    self._against - min(weight, 0),
                )
                self._largest_step_a = max(self._largest_step_a, abs(step_a))
            last_a, last_v = self._recent[-1]
            if abs(cell_v - last_v) < _LARGEST_DRIFT_V:
                self._drift += (current_a + last_a) / 2 * (cell_v - last_v)
        self._recent.append((current_a, cell_v))
        self._sum_a += current_a
        self._first_v = self._first_v or cell_v

    def verdict(self, declared: int) -> Sign:
        """`declared` is the sign that the column's name gives, or 0. Raises AmbiguousError."""
        if not self.peak_a:
            return Sign(1, "there is no current")
        discharge_a, charge_a = self._by_mode[-1], self._by_mode[1]
        one_sided = min(self._highest_a, -self._lowest_a) < 0.02 * self.peak_a
        if discharge_a * charge_a > 0 and one_sided:
            if abs(self._by_mode[0]) > 0.05 * abs(discharge_a + charge_a):
                raise AmbiguousError(
                    "the current has no sign, and flows in rows whose mode gives none either. "
                    "Choose another with --column mode=NAME, or sign the current."
                )
            return Sign(0, "the current has no sign, and the mode column gives it")
        agreement, total = None, self._with + self._against
        if (
            self._largest_step_a > 0.2 * self.peak_a
            and total > _LEAST_STEPS_V * self._largest_step_a**2
        ):
            agreement = (self._with - self._against) / total
        clear = agreement is not None and abs(agreement) > (0.9 if declared or one_sided else 0.4)
        if agreement is not None and not clear and one_sided and not declared:
            raise AmbiguousError(
                "the current never changes sign, but the voltage answers as if it flowed both "
                "ways. Add --column mode=NAME, or --current-sign charge or discharge."
            )
        # A long drift outranks the steps: some loggers correct their voltages for the current.
        drift_v = abs(self._drift) / self.peak_a
        # In a hard drive, slow recoveries under load can pass for a drift. The two ends cannot.
        if clear and self._drift * self._sum_a * (self._recent[-1][1] - self._first_v) < 0:
            drift_v = 0.0
        if drift_v > (_SURE_DRIFT_V if clear or declared else _LEAST_DRIFT_V):
            return _signed(self._drift > 0, "by how the voltage follows the charge")
        if clear and agreement:
            return _signed(agreement > 0, "by how the voltage answers steps in the current")
        if discharge_a or charge_a:
            return _signed(charge_a > discharge_a, "by the mode column")
        if declared:
            return _signed(declared > 0, "by the column's name")
        return Sign(1, "charging is assumed to be positive; --current-sign discharge reverses it")


def _signed(charging: bool, how: str) -> Sign:
    return Sign(
        1 if charging else -1, f"{'charging' if charging else 'discharging'} is positive, {how}"
    )
