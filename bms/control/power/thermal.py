"""Heater and fan, each with hysteresis."""

from bms.settings.gpio import Thermal


class Climate:
    def __init__(self, settings: Thermal) -> None:
        self.heater = False
        self.fan = False
        self._settings = settings

    def update(self, coldest_c: float, hottest_c: float) -> None:
        settings = self._settings
        self.fan = hottest_c > (settings.fan_off_c if self.fan else settings.fan_on_c)
        # One cold sensor is no reason to heat a pack that is warm elsewhere.
        cold = coldest_c < (settings.heater_off_c if self.heater else settings.heater_on_c)
        self.heater = cold and hottest_c < settings.fan_off_c
