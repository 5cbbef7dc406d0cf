"""The driver on real hardware."""

from contextlib import ExitStack, closing

from bms.errors import InputError
from bms.settings.pack import Afe, Pack
from drivers.bq769x0.chips import CHIPS
from drivers.bq769x0.driver import Board, Bq769x0
from drivers.linux_i2c import LinuxI2C
from hal.clock import Clock


def describe_board(afe: Afe, series: int) -> Board:
    return Board(
        chip=CHIPS[afe.chip],
        series=series,
        address=afe.address,
        crc=afe.crc,
        shunt_ohm=afe.shunt_ohm,
        thermistors=tuple(afe.thermistors),
        thermistor_beta_k=afe.thermistor_beta_k,
    )


def open_board(pack: Pack, clock: Clock, resources: ExitStack) -> Bq769x0:
    if pack.afe is None:
        raise InputError(
            f"{pack.source}: there is no [afe] table to describe a board. Add one, or use --sim."
        )
    bus = resources.enter_context(closing(LinuxI2C(pack.afe.i2c_bus)))
    boot_line = None
    if pack.gpio.boot is not None:
        from drivers import gpio

        chip = pack.gpio.chip or gpio.find_header()
        boot_line = resources.enter_context(closing(gpio.BootLine(chip, pack.gpio.boot)))
    return Bq769x0(bus, clock, describe_board(pack.afe, pack.series), boot_line)
