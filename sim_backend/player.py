"""Puts recorded values on a front end's pins. A recording cannot react to the switches."""

from sim_backend.pins import Device, Pins


class Player:
    """Also the replay's clock, which keeps the log's own times."""

    def __init__(self, device: Device, first: Pins, time_s: float) -> None:
        self._device = device
        self._pins = first
        self._time_s = time_s

    def now_s(self) -> float:
        return self._time_s

    def sleep(self, seconds: float) -> None:
        self.play(self._time_s + seconds, self._pins)

    def play(self, time_s: float, pins: Pins) -> None:
        """A row's values are taken to have held since the row before."""
        self._device.sense(pins, time_s - self._time_s)
        self._pins = pins
        self._time_s = time_s
