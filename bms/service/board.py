"""The driver and the lines on real hardware."""

from contextlib import ExitStack, closing

from bms.errors import InputError
from bms.settings.chip import describe_board
from bms.settings.gpio import Gpio
from bms.settings.pack import Afe, Hardware
from drivers.bq769x0.driver import Bq769x0
from drivers.linux_i2c import LinuxI2C
from hal.clock import Clock
from hal.lines import Input, InputLine, Lines, Output, OutputLine


def require_afe(hardware: Hardware) -> Afe:
    if hardware.afe is None:
        raise InputError(
            f"{hardware.source}: there is no [afe] table to describe a board. "
            "Add one, or simulate with `bms run PACK --sim SCENARIO`."
        )
    return hardware.afe


def open_bus(afe: Afe, resources: ExitStack) -> LinuxI2C:
    bus = resources.enter_context(closing(LinuxI2C(afe.i2c_bus)))
    bus.claim()
    return bus


def open_board(hardware: Hardware, clock: Clock, resources: ExitStack) -> tuple[Bq769x0, Lines]:
    afe = require_afe(hardware)
    bus = open_bus(afe, resources)
    outputs, inputs = open_lines(hardware.gpio, resources)
    board = describe_board(afe, hardware.series)
    lines = Lines(
        {name: outputs[name] for name in Output if name in outputs},
        {name: inputs[name] for name in Input if name in inputs},
    )
    return Bq769x0(bus, clock, board, outputs.get("boot"), inputs.get("alert")), lines


def open_lines(
    settings: Gpio, resources: ExitStack
) -> tuple[dict[str, OutputLine], dict[str, InputLine]]:
    """Opening an output makes it inactive."""
    outputs: dict[str, OutputLine] = {}
    inputs: dict[str, InputLine] = {}
    if not settings.pins:
        return outputs, inputs
    from drivers import gpio

    chip = settings.chip or gpio.find_header()
    for name, pin in settings.pins.items():
        low = name in settings.active_low
        if name == "boot":
            outputs[name] = resources.enter_context(closing(gpio.BootLine(chip, pin)))
        elif name in list(Output):
            outputs[name] = resources.enter_context(closing(gpio.GpioOutput(chip, pin, low)))
        else:
            inputs[name] = resources.enter_context(closing(gpio.GpioInput(chip, pin, low)))
    return outputs, inputs
