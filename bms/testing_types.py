"""The keys of a bench's steps and of its status, for a type checker."""

from collections.abc import Mapping, Sequence
from os import PathLike
from typing import Any, Literal, Required, TypedDict

from bms.estimation.findings import Cause
from bms.safety import Direction
from bms.settings.steps import Failure

_Range = Sequence[float]


class Expect(TypedDict, total=False):
    faults: Sequence[str]
    may_raise: Sequence[str]
    state: str
    charge_switch: bool
    discharge_switch: bool
    soc_within_bounds: bool
    openings: _Range
    soc_percent: _Range
    soc_error_percent: _Range
    pack_v: _Range
    current_a: _Range
    spread_mv: _Range
    highest_cell_v: _Range
    lowest_cell_v: _Range
    highest_temperature_c: _Range
    net_ah: _Range
    bled_ah: _Range
    net_wh: _Range
    usable_ah: _Range
    soh_error_percent: _Range
    resistance_error_percent: _Range
    short_current_a: _Range


class Step(TypedDict, total=False):
    note: str
    expect: Expect


class Timed(Step, total=False):
    until_fault: str
    until_release: str
    until_soc_percent: float
    until_cell_v: float
    until_balanced_s: float
    follow_limits: bool
    lag_s: float


class Rest(Timed):
    duration_s: float


class Discharge(Rest, total=False):
    current_a: float
    c_rate: float
    power_w: float
    wobble_percent: float
    pulse_s: float
    gap_s: float


class Charge(Discharge, total=False):
    voltage_v: float
    until_current_a: float


class Profile(Timed, total=False):
    file: Required[str | PathLike[str]]
    column: Sequence[str]
    unit: Sequence[str]
    current_sign: Direction
    scale: float


class Drive(Timed, total=False):
    file: str | PathLike[str]
    vehicle: Mapping[str, float]
    amps_per_m_s: float
    amps_per_m_s2: float


class Inverter(Rest, total=False):
    season: Literal["spring", "summer", "autumn", "winter"]
    air_c: float
    solar_w: float
    household_w: float
    on_mains: bool
    grid_on_request: bool
    reserve_percent: float
    voltage_error_v: float
    stops_at_full: bool
    discharges_above_voltage: bool
    ignores_current_limit: bool
    stands_by_on_alarm: bool


class Repeat(Step):
    times: int
    step: Sequence[Mapping[str, Any]]


class Ambient(Step, total=False):
    temperature_c: Required[float]
    soak: bool


class Inject(Step, total=False):
    fault: Required[Failure]
    cell: int
    thermistor: int
    module: int
    ohm: float
    pin_v: float
    share: float


class ChangeCell(Step, total=False):
    number: Required[int]
    joint_mohm: float
    leak_a: float
    heat_w: float


class Command(Step):
    command: Literal["clear", "off", "on"]


class Reboot(Step, total=False):
    crash: bool


class Fault(TypedDict):
    name: str
    time_s: float
    cell: int | None
    blocks: list[Direction]
    cause: str
    locked: bool


class Limit(TypedDict):
    current_a: float
    power_w: float
    reason: str
    cell: int | None


class Limits(TypedDict):
    charge: Limit
    charge_10s: Limit
    discharge: Limit
    discharge_10s: Limit
    charge_v: float
    charge_v_reason: str
    protective_v: float
    idle_v: float | None


class Charging(TypedDict):
    stage: Literal["bulk", "absorption", "rest", "float"]
    reason: str
    voltage_v: float
    ceiling_percent: float
    full_due: str | None
    force_charge: bool
    full_charge: bool


class Finding(TypedDict):
    cell: int
    cause: Cause


class Status(TypedDict):
    """What is not known is None."""

    pack: str
    time_s: float
    age_s: float
    stale: bool
    simulated: bool
    state: Literal[
        "boot", "self_test", "standby", "precharge", "active", "fault", "locked", "shutdown"
    ]
    soc: float | None
    soc_low: float | None
    soc_high: float | None
    soh: float | None
    soh_sd: float | None
    pack_v: float | None
    current_a: float | None
    power_w: float | None
    cell_v: list[float | None]
    temperature_c: list[float | None]
    faults: list[Fault]
    limits: Limits
    charging: Charging
    charge_switch: bool
    discharge_switch: bool
    charge_reasons: list[str]
    discharge_reasons: list[str]
    balancing: list[int]
    transfers: list[list[int]]
    outputs: list[str]
    equipment: dict[str, bool]
    ratings: dict[str, float]
    run_id: str | None
    charged_ah: float
    discharged_ah: float
    charged_wh: float
    discharged_wh: float
    cycles: float
    unavailable_percent: float | None
    energy_wh: float | None
    to_empty_s: int | None
    to_full_s: int | None
    cell_capacity_ah: list[float]
    cell_capacity_sd_ah: list[float]
    cell_resistance_mohm: list[float]
    cell_resistance_sd_mohm: list[float]
    cell_findings: list[Finding]
    cells_measured: list[Cause]
    calibration: dict[str, Any]
    inverter: dict[str, dict[str, Any]]
    wishes: dict[str, dict[str, float]]
    loop: dict[str, float]
    i2c_bus: int | None
