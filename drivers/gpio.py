"""Digital lines on the Raspberry Pi's header, through gpiod 2."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from hal.errors import HardwareError

try:
    import gpiod
    from gpiod.line import Bias, Direction, Value
except ImportError:
    raise HardwareError(
        "[gpio] needs gpiod 2. In the Cellwarden folder, run: pip install '.[pi]'"
    ) from None

# The header's chip number differs between models and kernels; its label does not.
_HEADER_LABELS = ("pinctrl-rp1", "pinctrl-bcm2711", "pinctrl-bcm2835")


def find_header(devices: Path = Path("/dev")) -> str:
    for path in sorted(devices.glob("gpiochip*")):
        with _explained(str(path)), gpiod.Chip(str(path)) as chip:
            if chip.get_info().label in _HEADER_LABELS:
                return str(path)
    raise HardwareError("No Raspberry Pi GPIO header was found. Set [gpio] chip to its device.")


class BootLine:
    """High while active and floating otherwise: any bias on TS1 falsifies its thermistor.

    A transistor that it drives therefore needs a pull-down of its own.
    """

    def __init__(self, chip: str, pin: int) -> None:
        self._pin = pin
        self._floating = gpiod.LineSettings(direction=Direction.INPUT, bias=Bias.DISABLED)
        self._high = gpiod.LineSettings(direction=Direction.OUTPUT, output_value=Value.ACTIVE)
        self._request = _request(chip, pin, self._floating)

    def set(self, active: bool) -> None:
        with _explained(f"GPIO {self._pin}"):
            self._request.reconfigure_lines({self._pin: self._high if active else self._floating})

    def close(self) -> None:
        self._request.release()


class GpioOutput:
    """Starts inactive."""

    def __init__(self, chip: str, pin: int, active_low: bool) -> None:
        self._pin = pin
        settings = gpiod.LineSettings(
            direction=Direction.OUTPUT, output_value=Value.INACTIVE, active_low=active_low
        )
        self._request = _request(chip, pin, settings)

    def set(self, active: bool) -> None:
        with _explained(f"GPIO {self._pin}"):
            self._request.set_value(self._pin, Value.ACTIVE if active else Value.INACTIVE)

    def close(self) -> None:
        self._request.release()


class GpioInput:
    """Pulled towards inactive, so that a broken wire reads as an open interlock."""

    def __init__(self, chip: str, pin: int, active_low: bool) -> None:
        self._pin = pin
        bias = Bias.PULL_UP if active_low else Bias.PULL_DOWN
        settings = gpiod.LineSettings(direction=Direction.INPUT, bias=bias, active_low=active_low)
        self._request = _request(chip, pin, settings)

    def get(self) -> bool:
        with _explained(f"GPIO {self._pin}"):
            return self._request.get_value(self._pin) is Value.ACTIVE

    def close(self) -> None:
        self._request.release()


def _request(chip: str, pin: int, settings: gpiod.LineSettings) -> gpiod.LineRequest:
    with _explained(f"GPIO {pin} of {chip}"):
        return gpiod.request_lines(chip, consumer="cellwarden", config={pin: settings})


@contextmanager
def _explained(what: str) -> Iterator[None]:
    try:
        yield
    except PermissionError:
        raise HardwareError(
            f"No permission to use {what}. Run `sudo usermod -aG gpio $USER`, then log in again."
        ) from None
    except (OSError, ValueError) as error:
        raise HardwareError(
            f"Cannot use {what}: {error}. Check [gpio], and see `gpioinfo` for who holds it."
        ) from None
