"""Notices a thermistor that has broken to a believable temperature.

A board may clamp an open input to such a voltage. Then only the jump gives it away, since no cell
can make one.
"""

import math

from bms.diagnostics.evidence import Jump
from bms.safety.readings import POSSIBLE_C
from bms.safety.signals import CLEAR, Reading
from bms.settings.pack import Pack

_JUMP_C, _FASTEST_C_PER_S = 6.0, 1.0
# After a person has been at the pack, anything may jump until the front end has converted again.
_HANDLED_S = 5.0


class ThermistorJump:
    def __init__(self, pack: Pack, saved: tuple[Jump, ...] = ()) -> None:
        # The last good reading of each.
        self.good: dict[int, float] = {}
        self._earlier: dict[int, float] = {}
        self._names = dict(enumerate(pack.thermistor_names))
        self._judges_one = pack.checks.thermistor_jump
        self.reload(pack)
        self._last_c: tuple[float, ...] | None = None
        self._last_s = self._handled_s = -math.inf
        self._jumped: dict[int, Reading] = {}
        self._saved = saved

    def reload(self, pack: Pack) -> None:
        self._hot_c = min(pack.limits.charge_max_c, pack.limits.discharge_max_c)

    @property
    def evidence(self) -> tuple[Jump, ...]:
        last_c = self._last_c or ()
        return self._saved or tuple(Jump(n, self.good[n], last_c[n]) for n in self._jumped)

    def clear(self) -> None:
        self._last_c, self._jumped, self._saved = None, {}, ()
        self.expect_jump()

    def expect_jump(self) -> None:
        self._handled_s = self._last_s + _HANDLED_S

    def update(self, now_s: float, temperature_c: tuple[float, ...]) -> Reading:
        """The flag of the first that has jumped."""
        before_c, elapsed_s = self._last_c, now_s - self._last_s
        if self._jumped or self._saved:
            temperature_c = self._steadied(temperature_c)
        self._last_c, self._last_s = temperature_c, now_s
        earlier, self._earlier = self._earlier, self.good
        if temperature_c != before_c:
            self._restore(temperature_c)
            if before_c and now_s > self._handled_s:
                most_c = _JUMP_C + _FASTEST_C_PER_S * elapsed_s
                self._follow_jumps(earlier, before_c, temperature_c, most_c)
            # A new one, so that whoever holds the old one can compare the two.
            self.good = self.good | {
                index: value
                for index, value in enumerate(temperature_c)
                if POSSIBLE_C[0] <= value <= POSSIBLE_C[1] and index not in self._jumped
            }
        return next(iter(self._jumped.values())) if self._jumped else CLEAR

    def _steadied(self, now_c: tuple[float, ...]) -> tuple[float, ...]:
        """A broken one that reads open or shorted for a moment has not jumped back."""
        broken_c = {jump.thermistor: jump.broken_c for jump in self.evidence}
        return tuple(
            value if POSSIBLE_C[0] <= value <= POSSIBLE_C[1] else broken_c.get(index, value)
            for index, value in enumerate(now_c)
        )

    def _follow_jumps(
        self,
        earlier: dict[int, float],
        before_c: tuple[float, ...],
        now_c: tuple[float, ...],
        most_c: float,
    ) -> None:
        moves_c = [now - before for before, now in zip(before_c, now_c, strict=True)]
        for index, move_c in enumerate(moves_c):
            if abs(move_c) <= most_c and index not in self._jumped:
                continue
            others_c = [
                move for n, move in enumerate(moves_c) if n != index and math.isfinite(move)
            ]
            if index in self._jumped:
                # It counts again once it jumps back, finds its way to where it was, or shows heat.
                good_c = self.good[index]
                if (
                    (move_c if before_c[index] < good_c else -move_c) > _JUMP_C
                    or abs(now_c[index] - good_c) < _JUMP_C / 2
                    or now_c[index] > self._hot_c
                ):
                    del self._jumped[index]
            elif (
                abs(move_c) < math.inf
                # The return from one corrupt reading is no jump.
                and index in earlier
                and abs(now_c[index] - earlier[index]) > _JUMP_C / 2
                # Heat that comes so fast may be a runaway, and stops the pack as what it is.
                and now_c[index] <= self._hot_c
                and POSSIBLE_C[0] <= before_c[index] <= self._hot_c
                and (others_c or self._judges_one)
                and all(abs(other_c) < abs(move_c) / 2 for other_c in others_c)
            ):
                self._convict(index, before_c[index], now_c[index])

    def _restore(self, now_c: tuple[float, ...]) -> None:
        """One that reads otherwise than before, or as the others do, may have been repaired."""
        saved, self._saved = self._saved, ()
        for jump in saved:
            index = jump.thermistor
            agrees = len(now_c) > 1 and max(now_c) - min(now_c) <= _JUMP_C / 2
            unmoved = index < len(now_c) and abs(now_c[index] - jump.broken_c) <= _JUMP_C / 2
            if unmoved and not agrees:
                self.good[index] = jump.good_c
                self._convict(index, jump.good_c, now_c[index])

    def _convict(self, index: int, before_c: float, now_c: float) -> None:
        name = self._names.get(index, f"thermistor {index + 1}")
        cause = f"{name} jumped from {before_c:.0f} to {now_c:.0f} °C"
        self._jumped[index] = Reading(1.0, index, cause)
