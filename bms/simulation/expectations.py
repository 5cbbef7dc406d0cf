"""Judges a scenario's expectations by the simulator's true values, not by what the BMS believes."""

import math
from collections.abc import Iterator

import numpy as np

from bms.control.snapshot import Snapshot
from bms.settings.pack import Pack
from bms.settings.steps import Expect
from bms.simulation import truth
from sim_backend.pack import SimulatedPack


class Judge:
    """Watches one step, or the whole run."""

    def __init__(self, expect: Expect, plant: SimulatedPack, pack: Pack) -> None:
        self._expect = expect
        self._plant = plant
        self._pack = pack
        self._first_ah = plant.net_ah
        self._first_wh = plant.net_wh
        self._first_bled_ah = float(plant.bled_ah.sum())
        # Each fault that was raised, and whether it blocks.
        self._raised: dict[str, bool] = {}
        self._highest_v = self._highest_c = -math.inf
        self._lowest_v = math.inf
        self._conducts, self._openings = plant.conducts, 0
        self._soc_error = self._soh_error = self._short_a = 0.0
        self._within_bounds = True

    def observe(self, snapshot: Snapshot) -> None:
        expect, cells, network = self._expect, self._plant.cells, self._plant.network
        for event in snapshot.events:
            if event.kind == "fault" and event.fault:
                self._raised[event.fault.name] = bool(event.fault.blocks)
            elif event.kind == "note" and event.fault:
                # One that a reboot has carried over may be expected, and is no surprise.
                self._raised.setdefault(event.fault.name, False)
        if expect.openings:
            before, now = self._conducts, self._plant.conducts
            self._openings += (before.charge > now.charge) + (before.discharge > now.discharge)
            self._conducts = now
        if expect.highest_cell_v:
            self._highest_v = max(self._highest_v, float(cells.voltage_v.max()))
        if expect.lowest_cell_v:
            self._lowest_v = min(self._lowest_v, float(cells.voltage_v.min()))
        if expect.highest_temperature_c:
            self._highest_c = max(self._highest_c, float(cells.temperature_c.max()))
        if snapshot.soc and (expect.soc_error_percent or expect.soc_within_bounds is not None):
            soc = truth.true_soc(network, self._pack)
            self._soc_error = max(self._soc_error, abs(snapshot.soc.value - soc))
            self._within_bounds &= snapshot.soc.low - 1e-6 <= soc <= snapshot.soc.high + 1e-6
        if expect.soh_error_percent:
            self._soh_error = max(self._soh_error, truth.soh_error(network, snapshot))
        if expect.short_current_a:
            self._short_a = max(self._short_a, network.short_a())

    def failures(self, last: Snapshot) -> Iterator[str]:
        yield from self._wrong_faults()
        plant, cell_v = self._plant, self._plant.cells.voltage_v
        exact = {
            "state": last.state.value,
            "charge_switch": plant.conducts.charge,
            "discharge_switch": plant.conducts.discharge,
            "soc_within_bounds": self._within_bounds,
        }
        for key, found in exact.items():
            wanted = getattr(self._expect, key)
            if wanted is not None and wanted != found:
                yield f"{key} is {str(found).lower()}, expected {str(wanted).lower()}"
        resistance_ratio = last.health.resistance / plant.cells.resistance_scale
        ranged = {
            "openings": self._openings,
            "soc_percent": 100 * last.soc.value if last.soc else math.nan,
            "soc_error_percent": 100 * self._soc_error if last.soc else math.nan,
            "pack_v": plant.network.pack_v,
            "current_a": plant.current_a,
            "spread_mv": 1000 * np.ptp(cell_v),
            "highest_cell_v": self._highest_v,
            "lowest_cell_v": self._lowest_v,
            "highest_temperature_c": self._highest_c,
            "net_ah": plant.net_ah - self._first_ah,
            "bled_ah": plant.bled_ah.sum() - self._first_bled_ah,
            "net_wh": plant.net_wh - self._first_wh,
            "usable_ah": truth.usable_ah(plant.network, self._pack),
            "soh_error_percent": 100 * self._soh_error if last.gauge else math.nan,
            "resistance_error_percent": 100 * np.abs(resistance_ratio - 1).max(),
            "short_current_a": self._short_a,
        }
        for key, value in ranged.items():
            wanted = getattr(self._expect, key)
            if wanted is not None and not wanted[0] <= value <= wanted[1]:
                yield f"{key} is {value:.6g}, expected {wanted[0]:g} to {wanted[1]:g}"

    def _wrong_faults(self) -> Iterator[str]:
        wanted = self._expect.faults
        if wanted is None:
            return
        for name in wanted:
            if name not in self._raised:
                yield f"{name} was expected, but not raised"
        for name, blocks in self._raised.items():
            if blocks and name not in wanted + self._expect.may_raise:
                yield f"{name} was raised, but not expected"
