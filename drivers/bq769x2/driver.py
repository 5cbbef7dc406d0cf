"""The BQ76952 as a front end. It reports and obeys; what to do is the controller's business."""

import struct
from contextlib import suppress

import numpy as np

from drivers.boot import boot
from drivers.bq769x2 import memory, pins
from drivers.bq769x2 import registers as reg
from drivers.bq769x2.bleeding import Bleeding
from drivers.bq769x2.encoding import ALARMS, CURRENT_UNITS_A, encode
from drivers.bq769x2.link import Link
from drivers.bq769x2.off import hold_off
from drivers.bq769x2.readings import Readings, read_all, read_trips
from drivers.bq769x2.registers import Setting, Subcommand
from drivers.bq769x2.ship import power_down
from drivers.bq769x2.switches import Holds
from drivers.bq769x2.thermistors import Thermistors
from drivers.family import ONE_MASTER, Board
from drivers.link import TRIES
from hal.clock import Clock
from hal.errors import (
    CounterStalledError,
    HardwareError,
    NoAnswerError,
    SecondMasterError,
    SettingsLostError,
)
from hal.front_end import (
    BOTH_OPEN,
    Balancing,
    Measurement,
    Protections,
    Switches,
    Trip,
    check_bleed_pattern,
    permitted,
)
from hal.i2c import I2CBus
from hal.lines import InputLine, OutputLine

# Temperatures and the mean current come every 250 ms.
_SETTLE_S, _SILENT_S = 0.5, 1.0
_WAKE_PULSE_S, _WAKE_S = 0.01, 0.3
# A page of the settings is compared this often.
_COMPARE_S = 1.0
_LIVE_MV = 1000
# The stack's own reading should be this near the sum of the cells.
_STACK_ERROR_V = 1.0
_RECOVER = {Trip.OVERCURRENT: Subcommand.OCDL_RECOVER, Trip.SHORT_CIRCUIT: Subcommand.SCDL_RECOVER}


class Bq769x2:
    # It pauses bleeding while it measures a cell or its neighbours.
    bleed_duty = 0.85

    def __init__(
        self,
        bus: I2CBus,
        clock: Clock,
        board: Board,
        boot_line: OutputLine | None = None,
        alert_line: InputLine | None = None,
    ) -> None:
        """ALERT is not used: it could open nothing, and the alarms are polled."""
        self._link = Link(bus, board.address, board.crc)
        self._clock, self._board, self._boot_line = clock, board, boot_line
        self._inputs = board.inputs
        self._unused = sorted(set(range(reg.INPUTS)) - set(board.inputs))
        self._holds, self._bleeding = Holds(self._link), Bleeding(self._link)
        self._thermistors = Thermistors(self._link, board.thermistors)
        # What the data memory must hold. Empty unless `configure` has succeeded.
        self._pages: list[memory.Page] = []
        # The chip forgets a trip once its cause has gone.
        self._latched: frozenset[Trip] = frozenset()
        self._enabled = self._needs_reset = False
        self._unit_a = self._started_s = self._scanned_s = self._compared_s = 0.0

    def configure(self, wanted: Protections) -> Protections:
        self._pages, self._enabled = [], False
        encoded = encode(wanted, self._board)
        self._wake()
        # After a host restart the chip may be live, and this traffic has ended its watchdog's trip.
        self.shut_down()
        self._check_part()
        # A shutdown that a charger has put off keeps the switches open, as a permanent fail does.
        stuck = self._link.word(reg.BATTERY_STATUS) & (reg.PF | reg.SD_CMD)
        # A reset also undoes what other firmware has made of the pins, unless that is in OTP.
        if self._needs_reset or stuck or pins.protection_outputs(self._link):
            self._needs_reset = False
            self._link.send(Subcommand.RESET)
            self._clock.sleep(_WAKE_S)
            self.shut_down()
        if self._link.word(reg.CONTROL_STATUS) & reg.DEEPSLEEP:
            self._link.send(Subcommand.EXIT_DEEPSLEEP)
        self._link.send(Subcommand.SLEEP_DISABLE)
        pages = memory.pages(pins.fitted_to_board(self._link, encoded.registers))
        memory.program(self._link, self._clock, pages)
        self._link.clear_alarms(0xFFFF)
        self._holds = Holds(self._link, encoded.programmed)
        self._unit_a = CURRENT_UNITS_A[int(encoded.registers[Setting.DA_CONFIGURATION]) & 3]
        self._started_s = self._scanned_s = self._compared_s = self._clock.now_s()
        self._pages = pages
        return encoded.programmed

    def read(self) -> Measurement | None:
        now_s, seen = self._clock.now_s(), self._read_configured()
        if seen.alarms & (reg.ADSCAN if self._enabled else reg.FULLSCAN):
            if not self._enabled and now_s - self._started_s >= _SETTLE_S:
                self._enable()
            self._scanned_s = now_s
            self._link.clear_alarms(ALARMS if self._enabled else reg.ADSCAN)
        elif now_s - self._scanned_s > _SILENT_S:
            self._needs_reset = True
            raise CounterStalledError("The chip has stopped measuring.")
        if not self._enabled:
            return None
        if now_s - self._compared_s >= _COMPARE_S:
            self._compared_s = now_s
            self._pages.append(self._pages.pop(0))
            self._compare(self._pages[:1])
        return self._measure(now_s, seen)

    def set_switches(self, wanted: Switches) -> Switches:
        now_s, holds = self._clock.now_s(), self._holds
        wanted = permitted(self._latched, wanted)
        if wanted != BOTH_OPEN:
            self._read_configured()
            if not self._enabled:
                raise HardwareError("The chip has not measured yet.")
        if wanted.charge > holds.wish.charge or wanted.discharge > holds.wish.discharge:
            self._compare(self._pages)
            if holds.all_off:
                self._undo_all_off(now_s)
        holds.order(now_s, wanted)
        return holds.read_back(now_s)

    def set_bleeding(self, cells: frozenset[int]) -> None:
        check_bleed_pattern(cells, self._board.series)
        self._bleeding.order(self._clock.now_s(), sum(1 << self._inputs[cell] for cell in cells))

    def clear_trips(self, trips: frozenset[Trip]) -> None:
        """One whose cause the chip still sees stays, and keeps its switch open."""
        self._latched -= trips
        for trip in sorted(trips & self._holds.standing & _RECOVER.keys()):
            self._link.send(_RECOVER[trip])
        if Trip.INTERNAL in trips & self._holds.standing:
            # Only a reset ends it.
            self._pages = []

    def shut_down(self) -> None:
        self._hold_off()
        self._bleeding.order(self._clock.now_s(), 0)

    def ship(self, unattended: bool = False) -> None:
        """Power the chip down. TS2 or a charger wakes it, with every setting lost."""
        self.shut_down()
        self._pages = []
        power_down(self._link, self._clock, self._board, unattended)

    def _hold_off(self) -> None:
        self._holds.wish, self._holds.all_off = BOTH_OPEN, True
        hold_off(self._link)

    def _wake(self) -> None:
        try:
            self._link.confirm()
        except NoAnswerError:
            if self._boot_line is None:
                raise
            boot(self._boot_line, self._clock, _WAKE_PULSE_S, _WAKE_S)
            self._link.confirm()

    def _check_part(self) -> None:
        (number,) = struct.unpack_from("<H", self._link.ask(Subcommand.DEVICE_NUMBER))
        if number != reg.DEVICE_NUMBER:
            raise HardwareError(f"The chip calls itself {number:#06x}, which is no BQ76952.")
        if not any(
            self._link.word(reg.BATTERY_STATUS) & reg.SEC == reg.FULL_ACCESS for _ in range(TRIES)
        ):
            raise HardwareError(
                "The chip is sealed, so its protections cannot be set. Give it full access with "
                "its maker's keys."
            )

    def _enable(self) -> None:
        self._hold_off()
        self._set_fet_en(True)

    def _undo_all_off(self, now_s: float) -> None:
        """TI names only ALL_FETS_ON for that. It frees both switches, so their drivers are off."""
        self._set_fet_en(False)
        self._link.send(Subcommand.ALL_FETS_ON)
        # No hold can be read back, so they are sent twice.
        self._holds.order(now_s, BOTH_OPEN)
        self._holds.order(now_s, BOTH_OPEN)
        self._set_fet_en(True)
        self._holds.all_off = False

    def _set_fet_en(self, on: bool) -> None:
        """FET_ENABLE is a toggle, so each try looks first."""
        for _ in range(TRIES):
            if bool(self._link.ask(Subcommand.MANUFACTURING_STATUS)[0] & reg.FET_EN) == on:
                self._enabled = on
                return
            with suppress(NoAnswerError):
                self._link.send(Subcommand.FET_ENABLE)
        raise HardwareError(f"The chip does not {'enable' if on else 'disable'} its switches.")

    def _read_configured(self) -> Readings:
        """A reset does not always show as POR, but it does bring back the default alarms."""
        if not self._pages:
            raise SettingsLostError("The chip's protections are not programmed.")
        for _ in range(TRIES):
            seen = read_all(self._link)
            reset = seen.status & (reg.POR | reg.WD) or seen.enabled_alarms != ALARMS
            if not reset and not seen.status & (reg.CFGUPDATE | reg.SLEEP):
                return seen
        self._pages = []
        if reset:
            raise SettingsLostError(
                "The chip has lost its settings, as after a reset or brown-out."
            )
        raise SecondMasterError(f"The chip has been put in another mode. {ONE_MASTER}")

    def _compare(self, pages: list[memory.Page]) -> None:
        for page in pages:
            if wrong := memory.differing(self._link, page):
                self._read_configured()
                self._pages = []
                raise SecondMasterError(f"{min(wrong).name} has been rewritten. {ONE_MASTER}")

    def _measure(self, now_s: float, seen: Readings) -> Measurement:
        holds, link = self._holds, self._link
        means = link.ask(Subcommand.DASTATUS5)
        if len(means) < 24:
            raise HardwareError("The chip gives no mean current.")
        holds.current_a = struct.unpack_from("<h", means, 22)[0] * self._unit_a
        standing = read_trips(link, seen.status)
        self._latched |= standing - holds.standing
        holds.standing = standing
        if (wish := permitted(self._latched, holds.wish)) != holds.wish:
            holds.order(now_s, wish)
        switches = holds.read_back(now_s)
        # One that no longer spares its diode is held again, or it would close when the trip ends.
        free = map(max, permitted(standing), switches)
        if (wish := Switches(*map(min, wish, free))) != holds.wish:
            holds.order(now_s, wish)
        mask = self._bleeding.follow(now_s, bool(seen.raw_alarms & reg.BALANCING))
        foreign = "A switch has been closed" if holds.reclosed(switches) else None
        foreign = "Balancing has been started" if mask & ~self._bleeding.ours else foreign
        inputs = enumerate(self._inputs) if mask else ()
        cell_mv = [seen.input_mv[index] for index in self._inputs]
        bus_errors, link.errors = link.errors, 0
        return Measurement(
            cell_v=np.array(cell_mv) / 1000,
            current_a=holds.current_a,
            temperature_c=self._thermistors.read(seen),
            switches=switches,
            balancing=Balancing(frozenset([cell for cell, index in inputs if mask >> index & 1])),
            trips=self._latched | standing,
            terminal_v=_terminal_v(seen, sum(cell_mv) / 1000),
            load_share=seen.load_share,
            predischarged_s=holds.predischarged_s,
            bus_errors=bus_errors,
            miswired=self._miswiring(seen),
            second_master=foreign and f"{foreign}, and not by the BMS. {ONE_MASTER}",
        )

    def _miswiring(self, seen: Readings) -> str | None:
        for index in self._unused:
            if seen.input_mv[index] > _LIVE_MV:
                return (
                    f"input {index + 1} has {seen.input_mv[index] / 1000:.2f} V, and no cell in "
                    "the pack file. Check [pack] series and [afe] inputs"
                )
        return None


def _terminal_v(seen: Readings, cells_v: float) -> float | None:
    """The stack's reading shows the error that the terminal's shares with it."""
    error_v = seen.stack / 100 - cells_v
    return max(seen.terminal / 100 - error_v, 0.0) if abs(error_v) <= _STACK_ERROR_V else None
