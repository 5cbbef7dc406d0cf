"""No signal that can be caught may end or freeze the BMS with its switches closed."""

import signal
from contextlib import ExitStack

_STOP = ("SIGTERM", "SIGINT", "SIGHUP", "SIGQUIT", "SIGUSR1", "SIGUSR2", "SIGALRM", "SIGXCPU")
# Ctrl-Z, and terminal access from the background.
_SUSPEND = ("SIGTSTP", "SIGTTIN", "SIGTTOU")


def catch_signals(until: ExitStack | None = None) -> list[int]:
    """Returns a list that gains an entry with each signal that asks for a stop."""
    caught: list[int] = []
    for name in (*_STOP, *_SUSPEND):
        number = signal.Signals[name]
        before = signal.getsignal(number)
        # Under nohup, a hang-up is not meant for us.
        ignored = name in _SUSPEND or (number == signal.SIGHUP and before is signal.SIG_IGN)
        signal.signal(number, signal.SIG_IGN if ignored else lambda got, _: caught.append(got))
        if until and before is not None:
            until.callback(signal.signal, number, before)
    return caught
