"""Ship mode, which TI calls SHUTDOWN."""

import struct
from contextlib import suppress

from drivers.bq769x2 import memory
from drivers.bq769x2 import registers as reg
from drivers.bq769x2.encoding import FET_OPTIONS, WAKE_PIN, power_config
from drivers.bq769x2.link import Link
from drivers.bq769x2.registers import Setting, Subcommand
from drivers.family import Board
from drivers.link import TRIES
from hal.clock import Clock
from hal.errors import HardwareError, NoAnswerError, SoftShutdownError

# The least that the chip may take for a high LD.
_LD_HIGH_V = 0.8
# Enough for a scan of LD, and for a shutdown.
_WAIT_S = 0.3


def power_down(link: Link, clock: Clock, board: Board, unattended: bool) -> None:
    """The switches are open already. A soft shutdown is as silent as a full one, so LD tells."""
    if board.has_thermistor(WAKE_PIN):
        # No BMS may have run since its last reset.
        values = {Setting.POWER_CONFIG: power_config(board), Setting.FET_OPTIONS: FET_OPTIONS}
        memory.program(link, clock, memory.pages({int(at): values[at] for at in values}))
    load_v = _settled_load_v(link, clock)
    if unattended and load_v >= _LD_HIGH_V:
        # In soft shutdown it would stay silent for as long as a charger keeps LD high.
        link.send(Subcommand.DEEPSLEEP)
        link.send(Subcommand.DEEPSLEEP)
        return
    # A sealed chip needs it twice.
    with suppress(NoAnswerError):
        link.send(Subcommand.SHUTDOWN)
        link.send(Subcommand.SHUTDOWN)
    if not _falls_silent(link, clock):
        raise HardwareError(
            "The switches are open, but the chip stays awake. Unplug any charger, and try again."
        )
    if load_v >= _LD_HIGH_V:
        raise SoftShutdownError(
            f"The switches are open, but with {load_v:.1f} V on the terminals the chip is only in "
            "soft shutdown, from which its button cannot wake it. Unplug any charger. It powers "
            "down by itself once the load's capacitor has drained."
        )


def _settled_load_v(link: Link, clock: Clock) -> float:
    # Asleep, it would measure only every 5 s.
    link.send(Subcommand.SLEEP_DISABLE)
    for _ in range(TRIES):
        clock.sleep(_WAIT_S)
        load_v: float = struct.unpack("<h", link.read(reg.LD, 2))[0] / 100
        if load_v < _LD_HIGH_V:
            break
    return load_v


def _falls_silent(link: Link, clock: Clock) -> bool:
    for _ in range(TRIES):
        clock.sleep(_WAIT_S)
        try:
            link.read(reg.CONTROL_STATUS)
        except NoAnswerError:
            return True
    return False
