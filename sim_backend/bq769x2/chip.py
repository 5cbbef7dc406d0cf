"""The chip as the pack and the bus see it. It notes every misuse in `violations`."""

import math

import numpy as np

from hal.front_end import Switches, Transfer
from sim_backend.bq769x2.fets import BOTH, CHG, DSG
from sim_backend.bq769x2.firmware import SEALED, TICK_S, Firmware
from sim_backend.bq769x2.mailbox import Mailbox
from sim_backend.bq769x2.registers import Registers
from sim_backend.bq769x2.spec import ChipSpec
from sim_backend.bq769x2.subcommands import Subcommands
from sim_backend.failures import Failures
from sim_backend.pins import Pins, Predischarge
from sim_backend.sensor_errors import EXACT, SensorErrors

_SWITCHES = [Switches(bool(fets & CHG), bool(fets & DSG)) for fets in range(BOTH + 1)]
_WAKE_S = 0.25
# A shorter step is a wait within one of the host's cycles.
_CYCLE_S = 0.1
# A step this long stands for several cycles.
_COARSE_S = 0.5
# LD above this keeps a shutdown soft, and rising above it wakes the chip.
_LD_V = 1.45
# With its quirk, the chip needs this long between data and their checksum.
_PAUSE_S = 0.001
# A board's own microcontroller does its round this often.
_RIVAL_S = 2.0
_RIVAL_COV = 90


class EmulatedChip:
    bleed_duty = 0.85
    transfers: frozenset[Transfer] = frozenset()

    def __init__(
        self,
        spec: ChipSpec,
        errors: SensorErrors = EXACT,
        seed: int = 0,
        awake: bool = True,
        failures: Failures | None = None,
    ) -> None:
        self.spec = spec
        self.violations: list[str] = []
        self.failures = failures or Failures()
        self._errors = errors
        self._rng = np.random.default_rng(seed)
        self._time_s = 0.0
        self._awake_from_s = -math.inf if awake else math.inf
        self._addressed = False
        self._trip_in_s = math.inf
        # It has stopped short of SHUTDOWN. That is as silent, but TS2 does not wake it.
        self.soft_shutdown = False
        self._ts2_wakes, self._ld_high = True, False
        self._ts2_low = 2 in spec.thermistor_pins or spec.switch_thermistor == "ts2"
        self.reset()

    # The pack's side: sim_backend.pins.Device

    @property
    def switches(self) -> Switches:
        return _SWITCHES[self._firmware.fets.closed]

    @property
    def predischarge(self) -> Predischarge:
        return self._firmware.fets.predischarge

    @property
    def bleeding(self) -> frozenset[int]:
        return self._firmware.balancing.cells

    def reset(self) -> None:
        self._firmware = Firmware(self.spec, self._errors, self._rng)
        subcommands = Subcommands(self._firmware, self.violate, self.reset)
        self._mailbox = Mailbox(subcommands, _PAUSE_S * self.spec.quirks.checksum_needs_a_pause)
        self._registers = Registers(self._firmware, self._mailbox, self.violate)

    def seconds_to_trip(self, current_a: float) -> float:
        current_a = -current_a if self.spec.shunt_reversed else current_a
        self._trip_in_s = self._firmware.seconds_to_trip(current_a) if self.answers else math.inf
        return self._trip_in_s

    def sense(self, pins: Pins, dt_s: float) -> None:
        self._time_s += dt_s
        self._mailbox.idle_s += dt_s
        self._follow_shutdown((pins.load_v or pins.terminal_v or 0.0) > _LD_V)
        if not self.answers:
            return
        firmware = self._firmware
        if self.spec.shunt_reversed:
            pins = pins._replace(current_a=-pins.current_a)
        # A host that spoke before a long step would have gone on speaking all through it.
        host_s = min(dt_s, TICK_S) if self._addressed else dt_s
        # The pack cuts a step in two at a trip, and the host has no turn in between.
        if dt_s >= _CYCLE_S and dt_s != self._trip_in_s:
            self._addressed = False
            firmware.coarse = dt_s >= _COARSE_S
        now_s = self._time_s
        if self.failures.second_master and now_s // _RIVAL_S > (now_s - dt_s) // _RIVAL_S:
            self._obey_rival()
            host_s = min(dt_s, TICK_S)
        firmware.run(pins, min(dt_s, now_s - self._awake_from_s + 1e-9), host_s, self.failures)

    # Pins and events

    @property
    def answers(self) -> bool:
        return self._time_s >= self._awake_from_s

    @property
    def alert(self) -> bool:
        return self._registers.alert

    def boot(self) -> None:
        """TS2 is pulled low."""
        if self._ts2_wakes and not self.soft_shutdown:
            self._wake()

    def power_down(self) -> None:
        """SHUTDOWN, which is also where a brown-out ends."""
        self.reset()
        self._awake_from_s = math.inf
        self.soft_shutdown, self._ts2_wakes = False, True

    def seal(self) -> None:
        """As a pack's maker may leave it, with the default keys."""
        self._firmware.security = SEALED

    def trip_internal_watchdog(self) -> None:
        """The firmware starts again, and memory is kept."""
        firmware = self._firmware
        after_reset = firmware.after_reset
        firmware.set_updating(False)
        firmware.after_reset, firmware.after_watchdog = after_reset, True

    def violate(self, what: str) -> None:
        if what not in self.violations:
            self.violations.append(what)

    # The bus's side

    def hear(self, took_s: float = 0.0) -> None:
        """Any valid transfer feeds the host watchdog."""
        self._mailbox.idle_s += took_s
        self._addressed = True
        self._firmware.silent_s = 0.0

    def read(self, first: int, count: int) -> bytes:
        return self._registers.read(first, count)

    def write(self, register: int, value: int) -> None:
        self._registers.write(register, value)

    def _follow_shutdown(self, ld_high: bool) -> None:
        rose, self._ld_high = ld_high > self._ld_high, ld_high
        if self._firmware.shutting_down:
            if not (ld_high and self.spec.quirks.answers_in_soft_shutdown):
                ts2_wakes = self._firmware.ts2_wakes
                self.power_down()
                self._ts2_wakes = ts2_wakes
                self.soft_shutdown = ld_high or (self._ts2_low and ts2_wakes)
        elif rose and not self.answers:
            self._wake()
        elif self.soft_shutdown:
            self.soft_shutdown = ld_high or (self._ts2_low and self._ts2_wakes)

    def _wake(self) -> None:
        self.soft_shutdown = False
        self._awake_from_s = min(self._awake_from_s, self._time_s + _WAKE_S - 1e-9)

    def _obey_rival(self) -> None:
        """It sets its own over-voltage trip, releases both switches and bleeds the lowest cell."""
        firmware = self._firmware
        firmware.set_updating(True)
        firmware.memory.store("cov", _RIVAL_COV)
        firmware.set_updating(False)
        firmware.fets.held = firmware.fets.ordered_off = 0
        firmware.balancing.order(1 << self.spec.inputs[0])
        firmware.silent_s = 0.0


class BootPin:
    """The host's output line that pulls TS2 low."""

    def __init__(self, chip: EmulatedChip) -> None:
        self._chip = chip

    def set(self, active: bool) -> None:
        if active:
            self._chip.boot()


class AlertPin:
    """ALERT, as the host's input line. It is silent until the pin is configured."""

    def __init__(self, chip: EmulatedChip) -> None:
        self._chip = chip

    def get(self) -> bool:
        return self._chip.alert
