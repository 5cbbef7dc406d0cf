"""A recorded log as the BMS's input."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from bms.lab.reader.log import Log, Row
from bms.settings.afe import Afe
from bms.settings.gpio import Gpio
from bms.settings.pack import Calibration, Checks, Pack
from bms.simulation.emulator import Emulation
from hal.front_end import FrontEnd
from sim_backend.direct import DirectFrontEnd
from sim_backend.pins import Pins
from sim_backend.player import Player

# The emulated chip boots on the first row's values, so that it is ready when the log begins.
_WARM_UP_S = 3.0


def for_replay(pack: Pack) -> Pack:
    """A log follows none of the outputs, so nothing may rely on them or check on them."""
    return replace(
        pack,
        balancing=pack.balancing.model_copy(update={"method": "none"}),
        soc=pack.soc.model_copy(update={"learn_offset": False}),
        switches=pack.switches.model_copy(update={"wait_for_load": False}),
        checks=Checks(
            switch_leak=False,
            frozen_readings=False,
            bleeding=False,
            shunt_sign=False,
            # Logs are joined from several tests, and the only sensor may jump at each seam.
            thermistor_jump=False,
            open_wire=pack.checks.open_wire,
        ),
        # What a run logs is corrected already.
        calibration=Calibration(),
        gpio=Gpio(),
        precharge=None,
    )


def _rows_for(log: Log, pack: Pack) -> Iterator[Row]:
    """A pack's voltage is shared evenly among its cells."""
    if not log.pack_voltage_only:
        return log.rows()
    shares = np.full(pack.cells, 1 / pack.series)
    return (row._replace(cell_v=row.cell_v * shares) for row in log.rows())


class DirectRecording:
    def __init__(self, log: Log, pack: Pack) -> None:
        self.thermistors = log.thermistors
        self._log, self._pack = log, pack
        # A row says nothing about how long its values lasted, so only the software judges.
        self._device = DirectFrontEnd(pack.cells, comparators=False, strings=pack.strings)
        self.front_end: FrontEnd = self._device

    def play(self) -> Iterator[Row]:
        """Puts each row on the front end, and yields it."""
        for row in _rows_for(self._log, self._pack):
            if row.blank:
                self._device.sense_nothing()
            else:
                self._device.sense(Pins(row.cell_v, row.current_a, row.temperature_c), 0.0)
            yield row


class EmulatedRecording:
    def __init__(self, log: Log, pack: Pack, afe: Afe) -> None:
        self.thermistors = afe.sensors
        self._log, self._pack = log, pack
        board = Emulation(afe, pack.cells)
        start_s = next(log.rows()).time_s - _WARM_UP_S
        unpowered = Pins(np.zeros(pack.cells), 0.0, self._temperatures(()))
        self._first = next((pins for _, pins in self._rows() if pins), unpowered)
        self._player = Player(board.device, self._first, start_s)
        self.front_end: FrontEnd = board.drive(afe, Gpio(), self._player)

    def play(self) -> Iterator[Row]:
        """Puts each row on the chip's pins, and yields it."""
        pins = self._first
        for row, given in self._rows():
            # Pins always carry something, so the row before stands in for an incomplete one.
            pins = given or pins
            self._player.play(row.time_s, pins)
            yield row

    def _rows(self) -> Iterator[tuple[Row, Pins | None]]:
        for row in _rows_for(self._log, self._pack):
            complete = math.isfinite(row.current_a) and np.isfinite(row.cell_v).all()
            pins = Pins(row.cell_v, row.current_a, self._temperatures(row.temperature_c))
            yield row, pins if complete else None

    def _temperatures(self, logged_c: tuple[float, ...]) -> tuple[float, ...]:
        """One for each of the chip's thermistors, keeping the log's extremes if it has more."""
        if len(logged_c) > self.thermistors:
            ordered = sorted(logged_c, reverse=True)
            return (ordered[0], ordered[-1], *ordered[1:])[: self.thermistors]
        # With none in the log, the pins see a plain 10 kΩ, which reads as 25 °C.
        spare_c = logged_c[-1] if logged_c else 25.0
        return logged_c + (spare_c,) * (self.thermistors - len(logged_c))
