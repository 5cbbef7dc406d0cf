"""What a bank needs of a pack's status. It comes from another process, so it is checked."""

from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from bms.control.charging import Stage
from bms.control.lifecycle import State
from bms.fault_names import SWITCHES_UNSURE
from bms.safety import Direction
from bms.safety.holds import Hold
from bms.settings.ratings import Ratings

# Bounded, so that no sum overflows and every frame can carry it.
_Number = Annotated[float, Field(ge=-1e15, le=1e15)]
_Volts = Annotated[float, Field(ge=0, le=2000)]
_Percent = Annotated[float, Field(ge=0, le=100)]
# The bound also refuses what UTF-8 cannot carry.
_Text = Annotated[str, Field(max_length=10_000)]


class _Part(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False, defer_build=True)


class Limit(_Part):
    current_a: Annotated[float, Field(ge=0, le=1e6)]
    reason: _Text


class Limits(_Part):
    charge: Limit
    discharge: Limit
    charge_10s: Limit
    discharge_10s: Limit
    protective_v: _Volts
    idle_v: _Volts | None


class Charging(_Part):
    stage: Stage
    reason: _Text
    voltage_v: _Volts
    ceiling_percent: _Percent
    full_due: _Text | None
    force_charge: bool
    full_charge: bool


class Fault(_Part):
    name: _Text
    blocks: list[Direction]
    cause: _Text
    locked: bool
    cell: int | None = None


class Finding(_Part):
    cell: int
    cause: Literal["resistance", "capacity", "self_discharge"]


class Demands(_Part):
    """What a pack says that is to be heeded even while it cannot be counted."""

    charge_switch: bool
    discharge_switch: bool
    faults: list[Fault]
    limits: Limits

    def closed(self, way: Direction) -> bool:
        return self.charge_switch if way == "charge" else self.discharge_switch


class Report(Demands):
    time_s: _Number
    age_s: _Number
    simulated: bool
    state: State
    soc: _Percent
    soc_low: _Percent
    soc_high: _Percent
    soh: Annotated[float, Field(gt=0, le=1000)] | None
    soh_sd: _Number | None
    energy_wh: _Number | None
    pack_v: _Volts
    current_a: _Number
    cell_v: list[_Number]
    temperature_c: list[_Number | None]
    charge_reasons: list[_Text]
    discharge_reasons: list[_Text]
    charged_ah: _Number
    discharged_ah: _Number
    charged_wh: _Number
    discharged_wh: _Number
    cycles: _Number
    charging: Charging
    # An earlier release sends none of these.
    run_id: str | None = None
    ratings: Ratings | None = None
    cell_findings: list[Finding] = []

    def reasons(self, way: Direction) -> list[str]:
        return self.charge_reasons if way == "charge" else self.discharge_reasons

    def is_held(self, way: Direction) -> bool:
        return any(reason.startswith(Hold.HELD_BY_) for reason in self.reasons(way))

    def stays_open(self, way: Direction) -> bool:
        """Only a person can close this switch, even after a restart."""
        if any(fault.name in SWITCHES_UNSURE for fault in self.faults):
            return False
        locked = any(fault.locked and way in fault.blocks for fault in self.faults)
        # A link's hold is no such thing, since an automation may withdraw it.
        held = f"{Hold.HELD_BY_}operator" in self.reasons(way)
        return not self.closed(way) and (locked or held)

    def flow_a(self, way: Direction) -> float:
        """The current, positive in that direction."""
        return self.current_a if way == "charge" else -self.current_a

    @property
    def known_c(self) -> list[float]:
        return [celsius for celsius in self.temperature_c if celsius is not None]


def read_report(status: Any) -> Report:
    """Raises ValueError, which says why the pack cannot be counted."""
    if not isinstance(status, dict):
        raise ValueError("what it sends is no status")
    if status.get("stale") is True or status.get("soc", 0) is None:
        raise ValueError("it has no valid measurement")
    try:
        return Report.model_validate(status)
    except ValidationError as error:
        key = ".".join(map(str, error.errors()[0]["loc"]))
        raise ValueError(f"its status has no usable {key}") from None
