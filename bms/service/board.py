"""The driver and the lines on real hardware."""

from collections.abc import Callable, Mapping
from contextlib import ExitStack, closing, suppress

from bms.errors import InputError
from bms.service.shutdown import turn_chip_off
from bms.settings.afe import Afe
from bms.settings.gpio import Gpio
from bms.settings.modules import Wires, open_front_end
from bms.settings.pack import Hardware
from bms.storage.wiring import Chip, Pins, Wiring
from drivers.linux_i2c import LinuxI2C
from drivers.system_clock import SystemClock
from hal.errors import HardwareError
from hal.i2c import I2CBus
from hal.lines import Input, InputLine, Lines, Output, OutputLine


class LateLine:
    """An output that is left as it is until it is first set."""

    def __init__(self, open_line: Callable[[], OutputLine]) -> None:
        self._open = open_line
        self._line: OutputLine | None = None

    def set(self, active: bool) -> None:
        self._line = self._line or self._open()
        self._line.set(active)


def require_afe(hardware: Hardware) -> Afe:
    if hardware.afe is None:
        raise InputError(
            f"{hardware.source}: there is no [afe] table to describe a board. "
            "Add one, or simulate with `bms run PACK --sim SCENARIO`."
        )
    return hardware.afe


def wiring_of(hardware: Hardware, pack_sha256: str | None = None) -> Wiring:
    afe, gpio = require_afe(hardware), hardware.gpio
    chips = (
        Chip(m.chip, m.i2c_bus, m.address, m.crc, m.mux_address, m.mux_channel) for m in afe.modules
    )
    return Wiring(tuple(chips), Pins(gpio.chip, gpio.pins, tuple(gpio.active_low)), pack_sha256)


def open_bus(number: int, resources: ExitStack) -> LinuxI2C:
    bus = resources.enter_context(closing(LinuxI2C(number)))
    bus.claim()
    return bus


def open_board(hardware: Hardware, resources: ExitStack) -> tuple[Wires, Lines]:
    """Opens whatever a crash left closed, so that a run that gets no further leaves it open."""
    buses: dict[int, I2CBus] = {}
    for chip in wiring_of(hardware).chips:
        if chip.bus not in buses:
            buses[chip.bus] = open_bus(chip.bus, resources)
        # It may be asleep. Configuring wakes it, tries again, and reports a failure.
        with suppress(HardwareError):
            turn_chip_off(buses[chip.bus], chip)
    outputs, inputs = open_lines(hardware.gpio, resources)
    lines = Lines(
        {name: outputs[name] for name in Output if name in outputs},
        {name: inputs[name] for name in Input if name in inputs},
    )
    return Wires(buses.__getitem__, outputs.get("boot"), inputs.get("alert")), lines


def power_down(hardware: Hardware, buses: Mapping[int, I2CBus]) -> None:
    afe = require_afe(hardware)
    open_front_end(afe, hardware.series, buses.__getitem__, SystemClock()).ship()


def open_lines(
    settings: Gpio, resources: ExitStack
) -> tuple[dict[str, OutputLine], dict[str, InputLine]]:
    """Opening an output makes it inactive. The heartbeat waits: its edge would feed a watchdog."""
    outputs: dict[str, OutputLine] = {}
    inputs: dict[str, InputLine] = {}
    if not settings.pins:
        return outputs, inputs
    from drivers import gpio

    chip = settings.chip or gpio.find_header()

    def output(name: str) -> OutputLine:
        line = gpio.GpioOutput(chip, settings.pins[name], name in settings.active_low)
        return resources.enter_context(closing(line))

    failures = []
    for name, pin in settings.pins.items():
        try:
            if name == "boot":
                outputs[name] = resources.enter_context(closing(gpio.BootLine(chip, pin)))
            elif name == Output.HEARTBEAT:
                outputs[name] = LateLine(lambda: output(Output.HEARTBEAT))
            elif name in list(Output):
                outputs[name] = output(name)
            else:
                line = gpio.GpioInput(chip, pin, name in settings.active_low)
                inputs[name] = resources.enter_context(closing(line))
        except HardwareError as error:
            failures.append(error)
    if failures:
        raise failures[0]
    return outputs, inputs
