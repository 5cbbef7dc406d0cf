"""A scenario's steps, and what may be expected of a step or of the whole run."""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from bms.settings.table import Table, described, require, setting

_YEARS_S = 1e8
LONGEST_LAG_S = 120

Failure = Literal[
    "short_circuit", "dead_cell", "open_thermistor", "shorted_thermistor", "corrupt_sample",
    "open_sense_wire", "frozen_readings", "bus_errors", "dead_bus", "writes_ignored", "chip_reset",
    "brown_out", "chip_fault", "alert_override", "counter_stalled", "charge_switch_shorted",
    "discharge_switch_shorted", "bleed_stuck", "bleed_open", "contactor_welded",
    "contactor_stuck_open", "interlock_open", "lines_broken", "open_cell", "shorted_cell",
    "second_master", "insulation_fault", "swapped_sense_wires", "shifted_sense_wires",
]  # fmt: skip


def _is_range(values: list[float]) -> list[float]:
    require(len(values) == 2 and values[0] <= values[1], "must be a range: [lowest, highest].")
    return values


Range = Annotated[list[float], AfterValidator(_is_range)]


class Expect(Table):
    faults: list[str] | None = described(
        "Faults that must be raised. No other blocking fault may be.", None
    )
    may_raise: list[str] = described("Further faults that are allowed, but not required.", [])
    state: str | None = described("The state at the end.", None)
    charge_switch: bool | None = described("Whether the charge path conducts at the end.", None)
    discharge_switch: bool | None = described(
        "Whether the discharge path conducts at the end.", None
    )
    openings: Range | None = described("How often a direction stops conducting.", None)
    soc_percent: Range | None = described("The BMS's SOC at the end.", None)
    soc_error_percent: Range | None = described("The largest error of the BMS's SOC.", None)
    soc_within_bounds: bool | None = described(
        "Whether the true SOC always lies within the BMS's bounds.", None
    )
    pack_v: Range | None = described("The pack's voltage at the end.", None)
    current_a: Range | None = described("The current at the end.", None)
    spread_mv: Range | None = described("Highest minus lowest cell at the end.", None)
    highest_cell_v: Range | None = described("The highest voltage that any cell reaches.", None)
    lowest_cell_v: Range | None = described("The lowest voltage that any cell reaches.", None)
    highest_temperature_c: Range | None = described(
        "The highest temperature that any cell reaches.", None
    )
    net_ah: Range | None = described("The charge that goes into the pack.", None)
    bled_ah: Range | None = described("The charge that balancing takes from all cells.", None)
    net_wh: Range | None = described("The energy that goes into the pack.", None)
    usable_ah: Range | None = described(
        "The charge between one cell full and one cell empty, at the end.", None
    )
    soh_error_percent: Range | None = described("The largest error of the BMS's SOH.", None)
    resistance_error_percent: Range | None = described(
        "The largest error among the BMS's cell resistances, at the end.", None
    )
    short_current_a: Range | None = described("The highest current into a shorted cell.", None)


NO_EXPECTATION = Expect()


class Step(Table):
    do: str = described("The kind of step.")
    note: str = described("A title for the summary.", "")
    # A plain default would be copied for every step, which costs more than the rest of it.
    expect: Expect = Field(default_factory=lambda: NO_EXPECTATION)

    @property
    def title(self) -> str:
        given = vars(self)
        return self.note or f"{self.do} {given.get('fault') or given.get('command') or ''}".strip()


class TimedStep(Step):
    until_fault: str | None = described("End when this fault is active.", None)
    until_release: str | None = described("End when this fault is not active.", None)
    until_soc_percent: float | None = setting(0, 100, "End when the BMS's SOC gets here.", None)
    until_cell_v: float | None = setting(0.5, 5, "End when any cell's voltage gets here.", None)
    until_balanced_s: float | None = setting(
        1, 86_400, "End when balancing has been off for this long.", None
    )
    follow_limits: bool = described(
        "Whether the load and the charger obey the continuous DCL and CCL, and the CVL.", False
    )
    lag_s: float = setting(0, LONGEST_LAG_S, "The delay with which they obey those limits.", 0.0)


class Rest(TimedStep):
    duration_s: float = setting(0, _YEARS_S, "The duration. With an `until_…` key, the time-out.")


class Discharge(Rest):
    current_a: float | None = setting(0, 100_000, "The current, without a sign.", None)
    c_rate: float | None = setting(0, 200, "Instead of `current_a`: a C-rate.", None)
    power_w: float | None = setting(0, 1e7, "Instead of `current_a`: a constant power.", None)
    wobble_percent: float = setting(0, 100, "A ripple of ± this, with a period of about 7 s.", 0.0)
    pulse_s: float | None = setting(
        0.05, 86_400, "If set, the current flows in pulses of this length.", None
    )
    gap_s: float | None = setting(0.05, 86_400, "The pause between pulses.", None)

    @model_validator(mode="after")
    def _check(self) -> Self:
        given = [self.current_a, self.c_rate, self.power_w]
        require(given.count(None) == 2, "needs one of current_a, c_rate and power_w.")
        require(
            (self.pulse_s is None) == (self.gap_s is None), "pulse_s and gap_s need each other."
        )
        return self


class Charge(Discharge):
    voltage_v: float | None = setting(
        1, 2000, "The charger's voltage. Default: the pack's [charge] cell_v for each cell.", None
    )
    until_current_a: float | None = setting(
        0, 2000, "End when the current has tapered to this.", None
    )


class Profile(TimedStep):
    file: str = described("A log with time and current, relative to this file.")
    column: list[str] = described('As --column, such as ["current=Iinst"].', [])
    unit: list[str] = described("As --unit.", [])
    current_sign: Literal["charge", "discharge"] | None = described("As --current-sign.", None)
    scale: float = setting(-10_000, 10_000, "Multiplies the current.", 1.0)


class Vehicle(Table):
    mass_kg: float = setting(1, 100_000, "The vehicle's mass, with its payload.")
    drag_area_m2: float = setting(0, 20, "The drag coefficient times the frontal area.")
    rolling_percent: float = setting(0, 50, "Rolling resistance, as a share of the weight.", 1.0)
    efficiency_percent: float = setting(
        10, 100, "The drivetrain's efficiency, in each direction.", 85.0
    )
    recuperation_percent: float = setting(0, 100, "The motor's share of the braking.", 100.0)
    auxiliary_w: float = setting(0, 100_000, "A constant auxiliary load.", 0.0)


class Drive(TimedStep):
    file: str = described(
        "A table with `time_s` and `speed_kmh`: a path, or the shipped one.", "wltc-class3b"
    )
    vehicle: Vehicle | None = described("A table that turns the speed into power.", None)
    amps_per_m_s: float | None = setting(
        0, 1000, "Instead of `vehicle`: the current for each m/s of speed.", None
    )
    amps_per_m_s2: float | None = setting(
        0, 10_000, "With `amps_per_m_s`: the current for each m/s² of acceleration.", None
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        missing = [self.amps_per_m_s, self.amps_per_m_s2].count(None)
        require(
            missing == (2 if self.vehicle else 0),
            "needs either a vehicle, or amps_per_m_s and amps_per_m_s2.",
        )
        return self


class Inverter(Rest):
    season: Literal["spring", "summer", "autumn", "winter"] = described(
        "The season sets the sunshine and the air temperature.", "summer"
    )
    air_c: float | None = setting(
        -45, 100, "The daily mean air temperature. Default: the season's.", None
    )
    solar_w: float | None = setting(
        0, 1e7, "The solar array's power. Default: the pack's energy over 4 h.", None
    )
    household_w: float | None = setting(
        0, 1e7, "The mean household load. Default: the pack's energy over 48 h.", None
    )
    on_mains: bool = described("Whether the pack is a standby, which the grid keeps full.", False)
    grid_on_request: bool = described(
        "Whether the inverter obeys a request to charge from the grid.", True
    )
    reserve_percent: float = setting(0, 100, "The inverter stops discharging at this SOC.", 10.0)
    voltage_error_v: float = setting(
        -5, 5, "How much too high the inverter reads the pack voltage.", 0.0
    )
    stops_at_full: bool = described(
        "Whether the inverter stops charging when it is sent 100 %.", False
    )
    discharges_above_voltage: bool = described(
        "Whether the inverter exports until the pack is down to the CVL.", False
    )
    ignores_current_limit: bool = described(
        "Whether only the inverter's own rating limits its current.", False
    )
    stands_by_on_alarm: bool = described("Whether any alarm stops the inverter altogether.", False)


class Repeat(Step):
    times: int = setting(1, 100_000, "The number of repetitions.")
    step: tuple[Step, ...] = described("The steps to repeat, each as `[[step.step]]`.")

    @model_validator(mode="after")
    def _check(self) -> Self:
        require(
            any(isinstance(step, TimedStep | Repeat) for step in self.step),
            "a repeat needs a step that takes time. Add one.",
        )
        return self


class Ambient(Step):
    temperature_c: float = setting(-50, 120, "The air temperature from now on.")
    soak: bool = described("Whether the cells take on that temperature at once.", False)


class Inject(Step):
    fault: Failure = described("What breaks. It stays broken until a `repair` step.")
    cell: int = setting(1, 1000, "Which cell, where one is needed.", 1)
    thermistor: int = setting(1, 100, "Which thermistor, where one is needed.", 1)
    module: int | None = setting(1, 100, "Which chip of a stack fails. Default: all.", None)
    ohm: float = setting(0.0001, 1000, "The resistance of a short_circuit.", 0.01)
    pin_v: float = setting(
        0, 3.3, "The voltage that the pin of an open_thermistor floats or is clamped to.", 3.3
    )
    share: float = setting(0, 1, "The share of transfers that fail, for bus_errors.", 0.05)


class Defects(Table):
    number: int = setting(1, 1000, "The cell, counted from the negative end, string after string.")
    joint_mohm: float | None = setting(
        0, 1e4, "The resistance of a poor joint, between the cell's sense wires.", None
    )
    leak_a: float | None = setting(0, 1000, "The current of a soft short inside the cell.", None)
    heat_w: float | None = setting(0, 1e5, "Heat that the cell generates by itself.", None)


class ChangeCell(Step, Defects):
    pass


class Repair(Step):
    pass


class Reboot(Step):
    crash: bool = described("Whether the BMS is killed, and so loses what it has not saved.", False)


class Command(Step):
    command: Literal["clear", "off", "on"] = described("As the `bms` command of that name.")


KINDS: dict[str, type[Step]] = {
    "rest": Rest,
    "discharge": Discharge,
    "charge": Charge,
    "profile": Profile,
    "drive": Drive,
    "inverter": Inverter,
    "repeat": Repeat,
    "ambient": Ambient,
    "inject": Inject,
    "cell": ChangeCell,
    "repair": Repair,
    "command": Command,
    "reboot": Reboot,
}
