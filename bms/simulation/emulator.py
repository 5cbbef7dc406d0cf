"""The real drivers on emulated chips."""

from dataclasses import replace
from typing import NamedTuple

from bms.errors import InputError
from bms.settings.afe import Afe, Module
from bms.settings.chip import fitting_afe
from bms.settings.gpio import Gpio
from bms.settings.modules import Wires, open_front_end
from bms.settings.pack import Pack
from hal.clock import Clock
from hal.front_end import Ships
from hal.lines import OutputLine
from sim_backend.chips import Chip, Places, Wiring, emulate
from sim_backend.failures import Failures
from sim_backend.pins import Device
from sim_backend.sensor_errors import EXACT, SensorErrors
from sim_backend.stack import SharedBus, StackedChips, Tap, slices
from sim_backend.thermistor import AT_103, Thermistor

# A larger pack that names no chip runs without one, as it always has.
_MOST_CELLS_BY_DEFAULT = 15


def choose_afe(pack: Pack, kind: str | None) -> Afe | None:
    """The board to emulate, or None for the direct front end. By default, one wherever it fits."""
    if kind == "direct" or not (kind or pack.afe or pack.series <= _MOST_CELLS_BY_DEFAULT):
        return None
    try:
        return pack.afe or fitting_afe(pack)
    except InputError:
        if kind == "emulated":
            raise
        return None


class Emulation:
    """A board as it is really built."""

    def __init__(
        self,
        afe: Afe,
        series: int,
        errors: SensorErrors = EXACT,
        seed: int = 0,
        failures: Failures | None = None,
        places: Places | None = None,
        quirks: object = None,
    ) -> None:
        self.thermistor = _thermistor(afe)
        self._series, self._failures = series, failures or Failures()
        cells, sensors = afe.cell_counts(series), [len(m.thermistors) for m in afe.modules]
        self._each = [
            emulate(
                _wiring(afe, module, cells[n], self.thermistor),
                _share(errors, slices(cells)[n], slices(sensors)[n]),
                seed + 2 * n,
                self._failures,
                places,
                quirks,
            )
            for n, module in enumerate(afe.modules)
        ]
        self.chips = [each.chip for each in self._each]
        self.device: Device = (
            StackedChips(self.chips, cells, sensors) if afe.module else self.chips[0]
        )
        taps: dict[int, list[Tap]] = {}
        for module, (chip, bus, _, _) in zip(afe.modules, self._each, strict=True):
            tap = Tap(chip, bus, module.address, module.mux_address, module.mux_channel)
            taps.setdefault(module.i2c_bus, []).append(tap)
        self._buses = {
            number: on[0].bus if len(on) == 1 and on[0].mux_channel is None else SharedBus(on)
            for number, on in taps.items()
        }

    @property
    def violations(self) -> list[str]:
        return [what for chip in self.chips for what in chip.violations]

    def wires(self, gpio: Gpio) -> Wires:
        boot = None if gpio.boot is None else _Together([each.boot for each in self._each])
        alert = None if gpio.alert is None else self._each[0].alert
        return Wires(self._buses.__getitem__, boot, alert)

    def drive(self, afe: Afe, gpio: Gpio, clock: Clock) -> Ships:
        """`afe` is what the driver is told."""
        bus, boot, alert = self.wires(gpio)
        return open_front_end(afe, self._series, bus, clock, boot, alert)

    def aim(self, module: int | None) -> list[Chip]:
        """From now on a chip's failures are this module's, or with None all's. Returns those."""
        for number, chip in enumerate(self.chips, 1):
            chip.failures = self._failures if module in (None, number) else Failures()
        return [chip for chip in self.chips if chip.failures is self._failures]


class _Together(NamedTuple):
    lines: list[OutputLine]

    def set(self, active: bool) -> None:
        for line in self.lines:
            line.set(active)


def _wiring(afe: Afe, module: Module, cells: int, thermistor: Thermistor) -> Wiring:
    return Wiring(
        module.chip,
        cells,
        tuple(number - 1 for number in module.inputs or ()),
        module.address,
        module.crc,
        afe.shunt_ohm,
        afe.shunt_reversed,
        tuple(module.thermistors),
        thermistor,
        afe.switch_thermistor if module is afe else None,
    )


def _share(errors: SensorErrors, cells: slice, sensors: slice) -> SensorErrors:
    return replace(
        errors,
        cell_offsets_v=errors.cell_offsets_v[cells],
        thermistor_offsets_c=errors.thermistor_offsets_c[sensors],
    )


def _thermistor(afe: Afe) -> Thermistor:
    if afe.thermistor_table:
        return Thermistor.through(afe.thermistor_table)
    return Thermistor.of_beta(afe.thermistor_beta_k) if afe.thermistor_beta_k else AT_103
