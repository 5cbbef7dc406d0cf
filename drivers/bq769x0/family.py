"""The BQ76920, BQ76930 and BQ76940."""

from functools import partial

from drivers.bq769x0 import registers as reg
from drivers.bq769x0.chips import GROUPS, INPUTS_PER_GROUP, inputs
from drivers.bq769x0.conversions import COUNTER_LSB_V, TYPICAL, readable_c
from drivers.bq769x0.encoding import OCD_MV, SCD_MV, encode
from drivers.bq769x0.link import ADDRESSES
from drivers.bq769x0.survey import survey
from drivers.family import Board, Chip, Family
from hal.clock import Clock
from hal.front_end import Ships
from hal.i2c import I2CBus
from hal.lines import InputLine, OutputLine

_CHIPS = tuple(
    Chip(
        name=name,
        cell_counts=range(3 * groups, INPUTS_PER_GROUP * groups + 1),
        input_count=INPUTS_PER_GROUP * groups,
        inputs=partial(inputs, groups),
        thermistor_pins=range(1, groups + 1),
    )
    for name, groups in GROUPS.items()
)
_SHOWN = ("PROTECT1", "PROTECT2", "PROTECT3", "OV_TRIP", "UV_TRIP")


def _open(
    bus: I2CBus, clock: Clock, board: Board, boot: OutputLine | None, alert: InputLine | None
) -> Ships:
    # Checking a pack file needs no driver.
    from drivers.bq769x0.driver import Bq769x0

    return Bq769x0(bus, clock, board, boot, alert)


FAMILY = Family(
    chips=_CHIPS,
    addresses=ADDRESSES,
    counter_range_mv=200,
    counter_offset_mv=3 * 1000 * COUNTER_LSB_V,
    overcurrent_mv=(OCD_MV[0][0], OCD_MV[1][-1]),
    short_circuit_mv=(SCD_MV[0][0], SCD_MV[1][-1]),
    has_watchdog=False,
    trips_on_readings=True,
    takes_curves=True,
    takes_reversed_shunt=True,
    switch_thermistors=(),
    readable_c=readable_c,
    encode=lambda wanted, board: encode(wanted, board.shunt_ohm, TYPICAL),
    shown={name: getattr(reg, name) for name in _SHOWN},
    remark=f"OV_TRIP and UV_TRIP are for a typical chip ({TYPICAL.gain_uv} µV, "
    f"{TYPICAL.offset_mv} mV). The driver uses each chip's own calibration.",
    open=_open,
    survey=partial(survey, _CHIPS),
)
