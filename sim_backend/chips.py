"""An emulated chip of any family."""

from collections.abc import Callable
from dataclasses import fields
from typing import Any, NamedTuple, Protocol

from hal.i2c import I2CBus
from hal.lines import InputLine, OutputLine
from sim_backend.bq769x0 import bus as x0_bus
from sim_backend.bq769x0 import chip as x0_chip
from sim_backend.bq769x0 import spec as x0_spec
from sim_backend.bq769x2 import bus as x2_bus
from sim_backend.bq769x2 import chip as x2_chip
from sim_backend.bq769x2 import spec as x2_spec
from sim_backend.failures import Failures
from sim_backend.pins import Device
from sim_backend.sensor_errors import SensorErrors
from sim_backend.thermistor import Thermistor

_GROUPS = {"bq76920": 1, "bq76930": 2, "bq76940": 3}
_CLOCK_TOLERANCE = 0.035
# Gives so many numbers from -1 to 1, which place a part within its tolerances.
Places = Callable[[int], tuple[float, ...]]


class Chip(Device, Protocol):
    violations: list[str]
    failures: Failures

    def boot(self) -> None: ...

    def power_down(self) -> None: ...


class Wiring(NamedTuple):
    name: str
    series: int
    # Counted from 0. Empty for the maker's own.
    inputs: tuple[int, ...]
    address: int
    crc: bool
    shunt_ohm: float
    shunt_reversed: bool
    thermistor_pins: tuple[int, ...]
    thermistor: Thermistor
    switch_thermistor: str | None


class Emulated(NamedTuple):
    chip: Chip
    bus: I2CBus
    boot: OutputLine
    alert: InputLine


def emulate(
    wiring: Wiring,
    errors: SensorErrors,
    seed: int,
    failures: Failures,
    places: Places | None = None,
    quirks: object = None,
) -> Emulated:
    """`quirks` count if they are of its family. `places` draws them too, where they are not."""
    common: dict[str, Any] = {
        name: getattr(wiring, name)
        for name in ("crc", "shunt_ohm", "shunt_reversed", "thermistor_pins")
    }
    if wiring.name in _GROUPS:
        if places:
            clock, *others = places(1 + len(fields(x0_spec.Tolerances)))
            common["clock_rate"] = 1 + _CLOCK_TOLERANCE * clock
            common["tolerances"] = x0_spec.Tolerances(*others)
        if isinstance(quirks, x0_spec.Quirks):
            common["quirks"] = quirks
        spec = x0_spec.ChipSpec(
            _GROUPS[wiring.name],
            wiring.series,
            address=wiring.address,
            thermistor=wiring.thermistor,
            wired_inputs=wiring.inputs,
            **common,
        )
        old = x0_chip.EmulatedChip(spec, errors, seed + 1, failures=failures)
        pins = x0_chip.BootPin(old), x0_chip.AlertPin(old)
        return Emulated(old, x0_bus.EmulatedBus(old, seed), *pins)
    if places:
        common["tolerances"] = x2_spec.Tolerances(*places(len(fields(x2_spec.Tolerances))))
        common["quirks"] = x2_spec.Quirks(*(p > 0 for p in places(len(fields(x2_spec.Quirks)))))
    if isinstance(quirks, x2_spec.Quirks):
        common["quirks"] = quirks
    inputs = wiring.inputs or (*range(wiring.series - 1), 15)
    newer = x2_spec.ChipSpec(inputs, switch_thermistor=wiring.switch_thermistor, **common)
    new = x2_chip.EmulatedChip(newer, errors, seed + 1, failures=failures)
    bus = x2_bus.EmulatedBus(new, seed)
    bus.address = wiring.address
    return Emulated(new, bus, x2_chip.BootPin(new), x2_chip.AlertPin(new))
