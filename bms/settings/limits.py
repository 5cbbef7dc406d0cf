"""The [limits] table. A cell file has its first part, which is the default for a pack."""

from typing import Self

from pydantic import model_validator

from bms.settings.table import Table, require, setting
from hal.front_end import Protections

# The trips that only some chips have lie beyond the BMS's own, whose delays they cannot keep.
_BACKSTOP, _BACKSTOP_C = 1.25, 2.0
_HOST_SILENT_S = 10.0


class CellLimits(Table):
    cell_max_v: float = setting(1.5, 4.6, "Over-voltage: a cell above this blocks charging.")
    cell_max_release_v: float = setting(1, 4.6, "Charging resumes with every cell below this.")
    cell_max_delay_s: float = setting(0.5, 30, "The over-voltage debounce time.", 2.0)
    cell_min_v: float = setting(1, 3.6, "Under-voltage: a cell below this blocks discharging.")
    cell_min_release_v: float = setting(1, 4, "Discharging resumes with every cell above this.")
    cell_min_delay_s: float = setting(0.5, 30, "The under-voltage debounce time.", 4.0)
    deep_discharge_v: float = setting(0.6, 3, "A cell below this locks charging out.")
    charge_min_c: float = setting(-45, 30, "No charging below this temperature.")
    charge_max_c: float = setting(10, 80, "No charging above this temperature.")
    discharge_min_c: float = setting(-45, 30, "No discharging below this temperature.")
    discharge_max_c: float = setting(10, 80, "No discharging above this temperature.")

    def _require_rising(self, *keys: str) -> None:
        """Keys that are not set are passed over."""
        values = [(key, getattr(self, key)) for key in keys if getattr(self, key) is not None]
        for place, (low_key, low) in enumerate(values):
            for high_key, high in values[place + 1 :]:
                require(
                    low < high,
                    f"{low_key} = {low:g} must be below {high_key} = {high:g}. "
                    "Lower the first or raise the second.",
                )

    @model_validator(mode="after")
    def _check_cell_limits(self) -> Self:
        self._require_rising("cell_min_v", "cell_max_v")
        self._require_rising("cell_min_v", "cell_min_release_v", "cell_max_release_v", "cell_max_v")
        self._require_rising("deep_discharge_v", "cell_min_v")
        self._require_rising("charge_min_c", "charge_max_c")
        self._require_rising("discharge_min_c", "discharge_max_c")
        return self


class Limits(CellLimits):
    pack_max_v: float | None = setting(1, 2000, "A pack voltage above this blocks charging.", None)
    pack_min_v: float | None = setting(
        1, 2000, "A pack voltage below this blocks discharging.", None
    )
    charge_max_a: float = setting(0.001, 50_000, "The charge over-current trip level.")
    charge_delay_s: float = setting(0.5, 60, "The charge over-current debounce time.", 1.0)
    discharge_max_a: float = setting(0.001, 50_000, "The discharge over-current trip level.")
    discharge_delay_s: float = setting(0.008, 60, "The discharge over-current debounce time.", 1.28)
    short_circuit_a: float = setting(0.001, 100_000, "The short-circuit trip level.")
    short_circuit_delay_s: float = setting(1e-5, 0.01, "The chip's short-circuit delay.", 200e-6)
    temperature_delay_s: float = setting(
        2.5, 60, "The debounce time of temperature faults. The chip converts every 2 s.", 3.0
    )
    temperature_hysteresis_c: float = setting(1, 20, "The hysteresis of temperature faults.", 5.0)
    temperature_rise_c_per_s: float = setting(
        0.05, 10, "A rise this fast for 10 s blocks both directions.", 0.5
    )
    cell_spread_v: float = setting(
        0.02, 2, "Warn when cell voltages differ by more than this.", 0.3
    )
    soc_low_percent: float = setting(0, 100, "Warn below this SOC.", 15.0)
    soc_high_percent: float = setting(0, 100, "Warn above this SOC.", 95.0)
    measurement_timeout_s: float = setting(
        1.5, 10, "Both switches open after this long without a valid measurement.", 2.0
    )
    release_delay_s: float = setting(1, 600, "The debounce time for releasing a fault.", 5.0)
    retry_delay_s: float = setting(
        1, 600, "The wait before the first retry. It doubles with each retry.", 10.0
    )
    retries: int = setting(0, 10, "After this many retries, an over-current locks.", 3)

    @property
    def protections(self) -> Protections:
        """The part that the front end enforces by itself."""
        return Protections(
            cell_max_v=self.cell_max_v,
            cell_max_delay_s=self.cell_max_delay_s,
            cell_min_v=self.cell_min_v,
            cell_min_delay_s=self.cell_min_delay_s,
            discharge_max_a=self.discharge_max_a,
            discharge_delay_s=self.discharge_delay_s,
            short_circuit_a=self.short_circuit_a,
            short_circuit_delay_s=self.short_circuit_delay_s,
            charge_max_a=_BACKSTOP * self.charge_max_a,
            charge_min_c=self.charge_min_c - _BACKSTOP_C,
            charge_max_c=self.charge_max_c + _BACKSTOP_C,
            discharge_min_c=self.discharge_min_c - _BACKSTOP_C,
            discharge_max_c=self.discharge_max_c + _BACKSTOP_C,
            host_silent_s=_HOST_SILENT_S,
        )

    @model_validator(mode="after")
    def _check_pack_limits(self) -> Self:
        self._require_rising("pack_min_v", "pack_max_v")
        self._require_rising("discharge_max_a", "short_circuit_a")
        self._require_rising("soc_low_percent", "soc_high_percent")
        window_c = min(
            self.charge_max_c - self.charge_min_c, self.discharge_max_c - self.discharge_min_c
        )
        require(
            self.temperature_hysteresis_c < window_c,
            f"temperature_hysteresis_c = {self.temperature_hysteresis_c:g} spans the whole "
            "temperature window, so a fault could never release. Lower it.",
        )
        return self
