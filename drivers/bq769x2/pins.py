"""The pins whose special function says something of the board."""

from collections.abc import Mapping

from drivers.bq769x2 import registers as reg
from drivers.bq769x2.link import Link
from drivers.bq769x2.registers import Setting
from hal.errors import HardwareError


def protection_outputs(link: Link) -> list[Setting]:
    return _special(link, Setting.DCHG_PIN, Setting.DDSG_PIN)


def fitted_to_board(link: Link, values: Mapping[int, float]) -> dict[int, float]:
    """Leaves a cut-off input as it is, since it can only open a switch."""
    if outputs := protection_outputs(link):
        raise HardwareError(
            f"The chip's OTP makes {outputs[0].name} a protection output, as for low-side "
            "switches. Only a board with its switches on CHG and DSG can be used."
        )
    cut_offs = _special(link, Setting.CFETOFF_PIN, Setting.DFETOFF_PIN)
    return {at: value for at, value in values.items() if value or at not in cut_offs}


def _special(link: Link, *pins: Setting) -> list[Setting]:
    """They are neighbours in memory."""
    held = zip(pins, link.ask(pins[0]), strict=False)
    return [pin for pin, setting in held if setting & reg.PIN_FUNCTION == reg.SPECIAL]
