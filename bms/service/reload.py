"""Applies the edited pack file to the running BMS. It runs on the control socket's thread."""

import sys
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from bms.control.commands import Command, Reload
from bms.fault_names import Name
from bms.links.feed import Feed
from bms.service.backend import Backend
from bms.service.links import RunningLinks, sessions
from bms.settings.pack import Pack
from bms.settings.restart import changed_tables, needs_restart
from hal.errors import HardwareError

_RESTART = "Nothing was changed. Restart the BMS, which opens the switches for some seconds."
_OURS = ("bms", "drivers", "hal")


def reload(
    backend: Backend, feed: Feed, links: RunningLinks, carry_out: Callable[[Command], None]
) -> tuple[Pack, str]:
    """Returns the new settings, and what to say. Raises before anything has changed."""
    if _upgraded(time.time() - backend.clock.now_s()):
        raise HardwareError(f"Cellwarden has been upgraded since this BMS started. {_RESTART}")
    old, new = feed.pack, backend.load()
    # The chip still has what the first file said, whatever has been reloaded since.
    if keys := needs_restart(backend.pack, new):
        raise HardwareError(f"{new.source}: a restart is needed for {'; '.join(keys)}. {_RESTART}")
    sessions(Feed(new, time.monotonic, time.time, holds={}), backend.thermistors)
    errors = feed.counts[Name.INTERNAL_ERROR]
    carry_out(Reload(new))
    if feed.counts[Name.INTERNAL_ERROR] > errors:
        raise HardwareError("The BMS met an error while it reloaded. Restart it, and report this.")
    feed.pack = new
    links.follow(old)
    changed = ", ".join(changed_tables(old, new)) or "nothing"
    return new, f"Reloaded {new.source}. What has changed: {changed}."


def _upgraded(started_unix_s: float) -> bool:
    """The wall clock may have been set since, so the start is dated by the clock of now."""
    for name, module in sys.modules.copy().items():
        if name.partition(".")[0] in _OURS and (file := getattr(module, "__file__", None)):
            with suppress(OSError):
                if started_unix_s < Path(file).stat().st_mtime <= time.time():
                    return True
    return False
