"""Several chips in series as one front end. The lowest has the shunt, and drives the switches.

The others' switch outputs follow it, for boards that join them into the gate drive.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from itertools import accumulate

import numpy as np

from hal.errors import HardwareError, PartlyOffError, SoftShutdownError, UnsupportedSettingError
from hal.front_end import (
    BOTH_OPEN,
    Balancing,
    Measurement,
    Protections,
    Ships,
    Switches,
    Trip,
    check_bleed_pattern,
    permitted,
)


class Stack:
    def __init__(self, modules: Sequence[Ships], cells: Sequence[int]) -> None:
        self.bleed_duty = min(module.bleed_duty for module in modules)
        self._modules = modules
        self._closed = BOTH_OPEN
        self._firsts = [0, *accumulate(cells)]
        self._trips: frozenset[Trip] = frozenset()

    def configure(self, wanted: Protections) -> Protections:
        each = []
        for number, module in enumerate(self._modules):
            with _naming(number):
                each.append(module.configure(wanted))
        self._trips = frozenset()
        highest_v, lowest_v = min(p.cell_max_v for p in each), max(p.cell_min_v for p in each)
        return replace(each[0], cell_max_v=highest_v, cell_min_v=lowest_v)

    def read(self) -> Measurement | None:
        read = []
        for number, module in enumerate(self._modules):
            with _naming(number):
                read.append(module.read())
        parts = [part for part in read if part]
        if len(parts) < len(read):
            return None
        self._trips = frozenset().union(*(part.trips for part in parts))
        self._closed = switches = parts[0].switches
        # An upper chip's trip opens nothing by itself.
        if any(part.switches != permitted(self._trips, switches) for part in parts):
            switches = self.set_switches(switches)
        return self._join(parts, switches)

    def set_switches(self, wanted: Switches) -> Switches:
        """The lowest opens first and closes last, and only as far as all the others have."""
        wanted, lowest = permitted(self._trips, wanted), self._modules[0]
        opened = Switches(*map(min, wanted, self._closed))
        if opened != self._closed:
            with _naming(0):
                self._closed = lowest.set_switches(opened)
        for number, module in enumerate(self._modules[1:], 1):
            with _naming(number):
                found = module.set_switches(wanted)
            wanted = Switches(wanted.charge and found.charge, wanted.discharge and found.discharge)
        with _naming(0):
            self._closed = lowest.set_switches(wanted)
        return self._closed

    def set_bleeding(self, cells: frozenset[int]) -> None:
        # The two cells at a joint share a wire too.
        check_bleed_pattern(cells, self._firsts[-1])

        def bleed(number: int, module: Ships) -> None:
            first, end = self._firsts[number : number + 2]
            module.set_bleeding(frozenset(cell - first for cell in cells if first <= cell < end))

        self._each(bleed)

    def clear_trips(self, trips: frozenset[Trip]) -> None:
        self._each(lambda _, module: module.clear_trips(trips))
        self._trips -= trips

    def shut_down(self) -> None:
        self._each(lambda _, module: module.shut_down(), PartlyOffError)

    def ship(self, unattended: bool = False) -> None:
        self._each(lambda _, module: module.ship(unattended))

    def _each(
        self, act: Callable[[int, Ships], None], above: type[HardwareError] | None = None
    ) -> None:
        """Each is tried, whatever became of the others. `above` is for an upper one's failure."""
        failures = []
        for number, module in enumerate(self._modules):
            try:
                with _naming(number):
                    act(number, module)
            except HardwareError as error:
                failures.append(above(str(error)) if above and number else error)
        if failures:
            raise min(failures, key=lambda error: isinstance(error, SoftShutdownError))

    def _join(self, parts: list[Measurement], switches: Switches) -> Measurement:
        numbered = list(enumerate(parts))
        bleeding = (self._firsts[n] + cell for n, p in numbered for cell in p.balancing.bleeding)
        return replace(
            parts[0],
            cell_v=np.concatenate([part.cell_v for part in parts]),
            temperature_c=tuple(celsius for part in parts for celsius in part.temperature_c),
            switches=switches,
            balancing=Balancing(frozenset(bleeding)),
            trips=self._trips,
            tripped_in=" and ".join(f"module {n + 1}" for n, part in numbered if part.trips),
            terminal_v=None,
            load_share=None,
            bus_errors=sum(part.bus_errors for part in parts),
            miswired=next(
                (f"module {n + 1}: {p.miswired}" for n, p in numbered if p.miswired), None
            ),
            second_master=next(
                (f"Module {n + 1}: {p.second_master}" for n, p in numbered if p.second_master), None
            ),
            partial=any(part.partial for part in parts),
        )


@contextmanager
def _naming(number: int) -> Iterator[None]:
    try:
        yield
    except UnsupportedSettingError:
        raise
    except HardwareError as error:
        raise type(error)(f"Module {number + 1}: {error}") from None
