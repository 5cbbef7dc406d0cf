"""The steps that try what the board measures. Each returns what it found, or raises FailedError."""

import math
from contextlib import suppress

import numpy as np

from bms.commissioning.session import FailedError, Session, SkippedError
from bms.commissioning.technician import Job
from bms.settings.pack import Pack
from drivers.families import FAMILIES
from drivers.mux import reach
from hal.errors import HardwareError, NoAnswerError, UnsupportedSettingError
from hal.front_end import Floats

LADDER_OHM = 47.0
# Of a tap on a ladder of 1 % resistors, and of the chip.
_TAP_SHARE, _READING_V = 0.03, 0.04
_MOST_CALIBRATION_MV = 60
_ROOM_C, _WARMED_C, _WARMING_S, _CONVERSION_S = 6.0, 2.0, 60.0, 8.0
_MOST_GAIN, _SHUNT_SHARE = 1.25, 0.03
# The widest trips of a BQ76952, and of a BQ769x0. No switch closes with them.
_WIDEST_V = ((1.02, 5.0), (1.65, 4.6))
# In the sensor's offsets: the current that shows its sign and size, and that which calibrates it.
_LEAST_OFFSETS, _CALIBRATING_OFFSETS = 15, 90


def usual_v(pack: Pack) -> float:
    """The supply's voltage between the tests of the trips."""
    return round(pack.series * pack.cell.rested_v(50), 1)


def bus(session: Session) -> str:
    session.do(
        f"Set the supply to {usual_v(session.pack):g} V, limited to 150 mA. Check each tap with a "
        "meter before you plug it in, since a wrong one can ruin the chip. Plug the ladder in, and "
        "press the board's wake button.",
        Job.SUPPLY,
        usual_v(session.pack),
    )
    try:
        session.program()
    except NoAnswerError as error:
        raise FailedError(_other_address(session) or str(error)) from None
    except HardwareError as error:
        raise FailedError(f"{'Wrong CRC setting. ' * ('crc =' in str(error))}{error}") from None
    session.wait(10.0)
    seen = session.measurement()
    if seen.second_master:
        raise FailedError(seen.second_master)
    if seen.alert_missing:
        raise FailedError(
            "The chip raises ALERT, but [gpio] alert does not show it. Check its wire."
        )
    if session.bus_errors:
        raise FailedError(
            f"{session.bus_errors} transfers failed in 10 s. Shorten the I2C wires, and check "
            "their ground and pull-ups. docs/pi.md says when a Pi needs software I2C."
        )
    return "The chip answers, and holds its protections. No transfer failed in 10 s."


def _other_address(session: Session) -> str | None:
    """It only reads, and only where a supported chip can be."""
    modules = session.afe.modules
    known = {(m.i2c_bus, m.mux_channel, m.address) for m in modules}
    for module in modules:
        wire = reach(session.wires.bus(module.i2c_bus), module.mux_address, module.mux_channel)
        for address in sorted({address for family in FAMILIES for address in family.addresses}):
            try:
                if (module.i2c_bus, module.mux_channel, address) not in known:
                    wire.transfer(address, b"\0", 1)
                    return (
                        f"Wrong address. Nothing answers at {module.address:#04x}, but a chip does "
                        f"at {address:#04x}. Check [afe] address and chip against its part number."
                    )
            except OSError:
                continue
    return None


def taps(session: Session) -> str:
    ladder_v = abs(session.read("Measure across the whole ladder. Volts:", Job.LADDER_V))
    session.program()
    cell_v, _ = session.mean()
    if miswired := session.measurement().miswired:
        raise FailedError(f"The taps are off by one, or a cell is not declared: {miswired}.")
    each_v = ladder_v / len(cell_v)
    if mistake := _tap_mistake(cell_v, each_v):
        readings = " ".join(f"{volts:.2f}" for volts in cell_v)
        raise FailedError(f"{mistake} Each should read {each_v:.2f} V, and they read {readings}.")
    return f"All {len(cell_v)} cells read {cell_v.min():.3f} to {cell_v.max():.3f} V."


def _tap_mistake(cell_v: Floats, each_v: float) -> str | None:
    # Above its range, a BQ76952 may read the negative end of it.
    cell_v = np.where(cell_v < -6, -cell_v, cell_v)
    wrong = abs(cell_v - each_v) > _TAP_SHARE * each_v + _READING_V
    if not wrong.any():
        return None
    # A chip's range ends well under two cells' voltage.
    high = (cell_v > 1.3 * each_v).tolist()
    for cell in np.flatnonzero(cell_v < 0.2 * each_v).tolist():
        beside = [n for n in (cell - 1, cell + 1) if 0 <= n < len(cell_v)]
        if all(high[n] for n in beside):
            return f"Swapped taps: the two wires of cell {cell + 1} have changed places."
        if doubled := [n for n in beside if high[n]]:
            tap = max(cell, doubled[0])
            return f"The sense wire between cells {tap} and {tap + 1} is open, or on the next tap."
        first = min([cell, *np.flatnonzero(high).tolist()])
        return f"The taps are off by one, from cell {first + 1} up: cell {cell + 1} has no voltage."
    if np.ptp(cell_v) < 2 * _TAP_SHARE * each_v:
        return "All cells disagree with your meter. Check its reading, and [pack] series."
    cell = int(abs(cell_v - each_v).argmax())
    return f"Cell {cell + 1} is out. Its wire is loose, its bleed stuck on, or its resistor wrong."


def calibration(session: Session) -> str:
    session.program()
    cell_mv = []
    for cell in range(session.pack.series):
        meter_v = abs(session.read(f"Measure cell {cell + 1}, to the mV. Volts:", Job.CELL_V, cell))
        read_v = session.mean()[0].item(cell)
        cell_mv.append(round(1000 * (meter_v - read_v), 1) + 0.0)
        if abs(cell_mv[-1]) > _MOST_CALIBRATION_MV:
            raise FailedError(
                f"Cell {cell + 1} reads {read_v:.3f} V, and {meter_v:g} V is too far from that for "
                "the chip's error. Check the meter, the cell's number and its wires."
            )
    session.calibration["cell_mv"] = cell_mv
    return f"The readings are out by {max(map(abs, cell_mv)):g} mV at most."


def thermistors(session: Session) -> str:
    room_c = session.read("What is the room's temperature? °C:", Job.ROOM_C)
    names = _thermistor_names(session)
    for name, celsius in zip(names, session.program().temperature_c, strict=True):
        if celsius == -math.inf:
            raise FailedError(f"Missing thermistor: {name} reads open. Check its plug.")
        if not abs(celsius - room_c) <= _ROOM_C:
            reads = "as shorted" if celsius == math.inf else f"{celsius:.0f} °C"
            raise FailedError(
                f"The thermistor on {name} reads {reads}, in a room at {room_c:g} °C. It is "
                "missing, shorted, or not of 10 kΩ."
            )
    for index in range(len(names)):
        _try_thermistor(session, names, index)
    return f"{', '.join(names)}: each follows its own thermistor, and reads open without it."


def _thermistor_names(session: Session) -> list[str]:
    modules = session.afe.modules
    return [
        f"TS{pin}" + f" of module {number}" * (len(modules) > 1)
        for number, module in enumerate(modules, 1)
        for pin in module.thermistors
    ]


def _try_thermistor(session: Session, names: list[str], index: int) -> None:
    name, before_c = names[index], np.array(session.measurement().temperature_c)
    session.do(f"Warm the thermistor on {name}, as between two fingers.", Job.WARM, index)
    if not session.watch(
        lambda m: m.temperature_c[index] > before_c[index] + _WARMED_C, _WARMING_S
    ):
        risen_c = session.measurement().temperature_c - before_c
        if risen_c.max() > _WARMED_C:
            other = names[int(risen_c.argmax())]
            raise FailedError(f"Swapped thermistors: {other} rose when you warmed {name}.")
        raise FailedError(f"Missing thermistor: {name} did not rise. Is a plain resistor fitted?")
    with session.afterwards("Plug it in again.", Job.PLUG_IN, index):
        session.do(f"Unplug the thermistor on {name}.", Job.UNPLUG, index)
        opened = session.watch(lambda m: m.temperature_c[index] == -math.inf, _CONVERSION_S)
        open_c = session.measurement().temperature_c[index]
    if not opened:
        raise FailedError(
            f"Without its thermistor, {name} reads {open_c:.0f} °C, so a broken one could go "
            "unseen. Look for a clamp or a resistor on that pin."
        )
    if not session.watch(lambda m: math.isfinite(m.temperature_c[index]), _CONVERSION_S):
        raise FailedError(f"Missing thermistor: {name} still reads open. Check its plug.")


def shunt(session: Session) -> str:
    pack, offset_a = session.pack, session.pack.soc.current_offset_a
    session.program()
    _, zero_a = session.mean()
    if abs(zero_a) > 3 * offset_a:
        raise FailedError(
            f"With no current the chip reads {zero_a:.2f} A. Look for a second ground that lets "
            "current through the shunt, and check its sense wires."
        )
    amps = float(f"{min(max(110 * offset_a, 1), 10, pack.rated_current_a):.2g}")
    with session.afterwards("Take the second supply away.", Job.SHUNT_CURRENT, 0):
        session.do(
            f"From a second, floating supply, pass about {amps:g} A through the shunt alone, as a "
            "discharge flows: in at its load end, and out at its battery end.",
            Job.SHUNT_CURRENT,
            amps,
        )
        meter_a = abs(session.read("Measure that current. Amps:", Job.SHUNT_A))
        step_a = session.mean()[1] - zero_a
    if meter_a < min(_LEAST_OFFSETS * offset_a, amps / 2):
        raise SkippedError(f"{meter_a:g} A is too little to judge this shunt by.")
    reads = f"A discharge of {meter_a:g} A reads as {step_a:+.2f} A"
    if abs(step_a) < meter_a / 50:
        raise FailedError(f"{reads}. The shunt's sense wires are open, or joined.")
    if step_a > 0:
        raise FailedError(f"Reversed shunt. {reads}, which is a charge. Swap its sense wires.")
    gain = meter_a / -step_a
    calibrates = meter_a >= _CALIBRATING_OFFSETS * offset_a
    # A gain that is not corrected must be right, as far as so small a current can show.
    most = _MOST_GAIN if calibrates else 1 + _SHUNT_SHARE + min(offset_a / meter_a, 0.05)
    if not 1 / most <= gain <= most:
        mohm = session.afe.shunt_mohm / gain
        raise FailedError(f"Wrong shunt value. {reads}, so [afe] shunt_mohm should be {mohm:.3g}.")
    session.calibration["current_offset_a"] = round(zero_a, 4) + 0.0
    if calibrates:
        session.calibration["current_gain"] = round(gain, 4)
    return f"{reads}."


def bleeding(session: Session) -> str:
    """A bleed resistor beside one of the ladder's pulls that cell down."""
    pack = session.pack
    # A BQ76952 would take that for an under-voltage, and stop balancing at once.
    for low_v, high_v in _WIDEST_V:
        with suppress(UnsupportedSettingError):
            session.program(cell_min_v=low_v, cell_max_v=high_v)
            break
    else:
        session.program()
    idle_v, _ = session.mean()
    beside = LADDER_OHM / (LADDER_OHM + pack.balancing.bleed_ohm / session.front_end.bleed_duty)
    least_v = max(beside * float(idle_v.min()) * (1 - 1 / pack.series) / 4, 0.005)
    dead = [str(n + 1) for n in range(pack.series) if not _bleeds(session, n, idle_v, least_v)]
    if dead:
        raise FailedError(f"Dead bleed resistor, or its FET, at cell {', '.join(dead)}.")
    return "Each cell bleeds when it is told to."


def _bleeds(session: Session, cell: int, idle_v: Floats, least_v: float) -> bool:
    session.front_end.set_bleeding(frozenset({cell}))
    try:
        if session.watch(lambda seen: (idle_v - seen.cell_v).max() > least_v, 2.0):
            assert session.seen
            if (other := int((idle_v - session.seen.cell_v).argmax())) != cell:
                raise FailedError(
                    f"Cell {other + 1} bleeds in place of {cell + 1}. Check the taps."
                )
            return True
        if cell not in session.measurement().balancing.bleeding:
            raise SkippedError(
                "The chip declines to balance. A thermistor is missing, or the ladder's resistors "
                "are too large for this bleed."
            )
        # A chip pauses the bleed to measure, so the ladder may have recovered by then.
        text = f"Cell {cell + 1} should be bleeding now. Measure it. Volts:"
        bled_v = abs(session.read(text, Job.CELL_V, cell))
    finally:
        session.front_end.set_bleeding(frozenset())
        session.wait(1.5)
    # Both by the meter, since the chip's own error may be larger than the drop.
    unbled_v = abs(session.read("It has stopped. Measure it again. Volts:", Job.CELL_V, cell))
    if min(bled_v, unbled_v) < idle_v[cell] / 4:
        raise SkippedError(f"The meter was not on cell {cell + 1}.")
    return unbled_v - bled_v > least_v
