"""The BQ76952."""

from functools import partial

from drivers.bq769x2 import registers as reg
from drivers.bq769x2.encoding import COUNT_MV, OCD_MV, READABLE_C, SCD_MV, WAKE_PIN, encode
from drivers.bq769x2.registers import Setting
from drivers.bq769x2.survey import survey
from drivers.family import Board, Chip, Family
from hal.clock import Clock
from hal.front_end import Ships
from hal.i2c import I2CBus
from hal.lines import InputLine, OutputLine

_CHIP = Chip(
    name="bq76952",
    cell_counts=range(3, reg.INPUTS + 1),
    input_count=reg.INPUTS,
    inputs=lambda series: (*range(series - 1), reg.INPUTS - 1),
    thermistor_pins=range(1, 4),
    needed_inputs=(0, 1, reg.INPUTS - 1),
)
_SHOWN = ("ENABLED_", "COV_T", "CUV_T", "OCC_T", "OCD1_T", "SCD_T", "VCELL_", "DA_")


def _open(
    bus: I2CBus, clock: Clock, board: Board, boot: OutputLine | None, alert: InputLine | None
) -> Ships:
    # Checking a pack file needs no driver.
    from drivers.bq769x2.driver import Bq769x2

    return Bq769x2(bus, clock, board, boot, alert)


FAMILY = Family(
    chips=(_CHIP,),
    addresses=(reg.ADDRESS,),
    counter_range_mv=200,
    # One count, and the rounding to its unit of current.
    counter_offset_mv=3 * COUNT_MV,
    overcurrent_mv=OCD_MV,
    short_circuit_mv=(SCD_MV[0], SCD_MV[-1]),
    has_watchdog=True,
    trips_on_readings=False,
    takes_curves=False,
    takes_reversed_shunt=False,
    switch_thermistors=("ts1", "ts2", "ts3", "hdq", "dchg", "ddsg", "cfetoff", "dfetoff"),
    readable_c=lambda _: READABLE_C,
    encode=encode,
    shown={setting.name: setting for setting in Setting if setting.name.startswith(_SHOWN)},
    remark="They are held in RAM, and written at each start. Nothing is written to OTP.",
    open=_open,
    survey=partial(survey, _CHIP),
    predischarges=True,
    stretches_clock=True,
    wake_pin=WAKE_PIN,
    overvoltage_specified_v=3.036,
)
