"""What is on the bus, as comments above a starting pack file."""

from contextlib import closing

from drivers.bq769x0 import registers as reg
from drivers.bq769x0.survey import Survey, survey
from drivers.linux_i2c import LinuxI2C
from hal.errors import HardwareError

_STATUS_BITS = ("DEVICE_XREADY", "OVRD_ALERT", "UV", "OV", "SCD", "OCD")
_HIGHEST_LFP_V = 3.7


def probe_bus(bus_number: int) -> str:
    with closing(LinuxI2C(bus_number)) as bus:
        found = survey(bus)
    if not found:
        raise HardwareError(
            f"Nothing answers at 0x08 or 0x18 on /dev/i2c-{bus_number}. The chip starts in ship "
            "mode: press its boot button. Otherwise check the cells, SDA, SCL and ground."
        )
    lines = [f"Something answers at {other.address:#04x} too." for other in found[1:]]
    comments = "".join(f"# {line}\n" for line in [*lines, *_findings(found[0])])
    return comments + _pack_file(found[0], bus_number)


def _findings(chip: Survey) -> list[str]:
    groups, calibration = chip.chip.groups, chip.calibration
    lines = [
        f"Found a chip at {chip.address:#04x}, {'with' if chip.crc else 'without'} CRC. "
        f"Gain {calibration.gain_uv} µV, offset {calibration.offset_mv} mV."
    ]
    lines += [
        f"Input {n + 1:>2}: {volts:.3f} V" for n, volts in enumerate(chip.input_v[: 5 * groups])
    ]
    temperatures = ", ".join(f"{value:.1f}" for value in chip.temperature_c[:groups])
    lines.append(f"{'Thermistors' if chip.thermistors else 'Die, within 12 K'}: {temperatures} °C")
    latched = [name for name in _STATUS_BITS if chip.status & getattr(reg, name)]
    lines.append(f"Latched: {', '.join(latched) or 'nothing'}")
    if not chip.adc_on:
        lines.append("The ADC is off, so these readings are not live. `bms run` turns it on.")
    elif chip.series is None:
        lines.append("The live inputs fit no cell count. Look for a broken wire or a dead cell.")
    return lines


def _pack_file(chip: Survey, bus_number: int) -> str:
    """What cannot be measured is left for the user, so that no guess is run by mistake."""
    guess = "generic-nmc" if max(chip.input_v) > _HIGHEST_LFP_V else "generic-nmc or generic-lfp"
    series = f"series = {chip.series}" if chip.series else "# series = "
    return f"""
# Fill in the lines that are commented out, then run `bms check` on this file.
format = 1

[pack]
# cell = ""              # {guess}, or your own cell file
{series:<24} # count them: a dead cell looks like an unused input
# capacity_ah =

[afe]
chip = "{chip.chip.name}"
i2c_bus = {bus_number}
address = {chip.address:#04x}
crc = {str(chip.crc).lower()}
# shunt_mohm =           # read it off the board
thermistors = {list(range(1, chip.chip.groups + 1))}"""
