"""No signal that can be caught may end or freeze the BMS with its switches closed."""

import signal

_STOP = ("SIGTERM", "SIGINT", "SIGHUP", "SIGQUIT", "SIGUSR1", "SIGUSR2", "SIGALRM", "SIGXCPU")
# Ctrl-Z, and terminal access from the background.
_SUSPEND = ("SIGTSTP", "SIGTTIN", "SIGTTOU")


def catch_signals() -> list[int]:
    """Returns a list that gains an entry with each signal that asks for a stop."""
    caught: list[int] = []
    for name in _STOP:
        number = signal.Signals[name]
        # Under nohup, a hang-up is not meant for us.
        if number != signal.SIGHUP or signal.getsignal(number) is not signal.SIG_IGN:
            signal.signal(number, lambda number, _: caught.append(number))
    for name in _SUSPEND:
        signal.signal(signal.Signals[name], signal.SIG_IGN)
    return caught
