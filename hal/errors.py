"""What can go wrong behind the contracts."""


class HardwareError(Exception):
    """The hardware could not be used. The message says why, and what to do."""


class NoAnswerError(HardwareError):
    """The front end is silent: asleep, unpowered, unplugged or at another address."""


class SettingsLostError(HardwareError):
    """The front end no longer holds what was programmed, and must be configured again."""


class SecondMasterError(SettingsLostError):
    """Its settings have been changed, and not by a reset."""


class PartlyOffError(HardwareError):
    """The switches are open, but some part may still be balancing."""


class SoftShutdownError(HardwareError):
    """The switches are open and the front end is silent, but it has not powered down yet."""


class CounterStalledError(HardwareError):
    """The front end answers, but no longer measures current."""


class UnsupportedSettingError(HardwareError):
    """A protection lies outside the range that the front end can be set to."""

    def __init__(self, key: str, asked: float, lowest: float, highest: float) -> None:
        super().__init__(
            f"{key} = {asked:g} is outside the {lowest:.4g} to {highest:.4g} "
            "that this chip can be set to."
        )
        self.key = key
        self.asked = asked
        self.lowest = lowest
        self.highest = highest
