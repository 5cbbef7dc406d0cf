"""The controller's memory, as it is kept in the database."""

from collections.abc import Callable
from dataclasses import asdict, astuple, replace
from typing import Annotated, Any

import numpy as np
from pydantic import BaseModel, Field, ValidationError, ValidationInfo, field_validator

from bms.control.auxiliaries import Unanswered
from bms.control.charging import Progress, Wish
from bms.control.memory import Memory
from bms.diagnostics import Evidence, Stillness
from bms.estimation.health import Health
from bms.estimation.soc import CellSocs, Offset
from bms.estimation.totals import Totals
from bms.estimation.tracker import Learnt
from bms.safety import Direction, Fault, Latches
from bms.settings.pack import Pack
from bms.storage.saved_filter import decode_beliefs, encode_beliefs, is_of_another_cell

# For the minute that may be unsaved, and for self-discharge while the BMS was off.
_WIDEN_SOC = 0.03
_Share = Annotated[float, Field(ge=0, le=2)]
_Size = Annotated[float, Field(gt=0, allow_inf_nan=False)]
_Deviation = Annotated[float, Field(ge=0, allow_inf_nan=False)]


class _Fault(BaseModel):
    name: str
    blocks: tuple[Direction, ...]
    cause: str
    cell: int | None

    def fault(self, locked: bool) -> Fault:
        return Fault(self.name, 0.0, self.blocks, self.cause, self.cell, locked)


class _Locks(BaseModel):
    """Read apart from the estimates, so that a bad estimate can never unlock a pack."""

    locked: list[_Fault]
    holds: dict[str, tuple[Direction, ...]]
    wishes: dict[str, tuple[_Deviation | None, _Deviation | None, _Size | None]] = {}
    # The faults that are not locked, and the retries that each has used.
    active: list[_Fault] = []
    repeats: dict[str, Annotated[int, Field(ge=0)]] = {}
    quiet_s: dict[str, Annotated[float, Field(ge=0)]] = {}
    waits_for_load: bool = False
    evidence: Evidence = Evidence()
    heater: Unanswered | None = None
    # In a state with no `evidence`: a checksum of the readings, if they had frozen.
    frozen_on: int | None = None

    @field_validator("evidence", "heater", mode="wrap")
    @classmethod
    def _or_nothing(cls, value: Any, read: Callable[[Any], Any], info: ValidationInfo) -> Any:
        """Evidence can be gathered again, so it must not take the locks with it."""
        try:
            return read(value)
        except ValidationError:
            return cls.model_fields[str(info.field_name)].default

    def memory(self) -> Memory:
        faults = *(f.fault(True) for f in self.locked), *(f.fault(False) for f in self.active)
        evidence = self.evidence
        if self.frozen_on is not None:
            evidence = replace(evidence, stillness=Stillness((self.frozen_on,), frozen=True))
        return Memory(
            latches=Latches(faults, self.repeats, self.holds, self.waits_for_load, self.quiet_s),
            evidence=evidence,
            heater=self.heater,
            wishes={source: Wish(*wish) for source, wish in self.wishes.items()},
        )


class _State(BaseModel):
    # The cell's full voltage and the capacity that the SOCs belong to.
    kind: tuple[float, float]
    # Value, low and high, for each cell.
    socs: list[tuple[_Share, _Share, _Share]]
    # Capacity and resistance, each with its deviation, for each cell.
    health: list[tuple[_Size, _Deviation, _Size, _Deviation]]
    totals: dict[str, Annotated[float, Field(ge=0, allow_inf_nan=False)]]
    # The current sensor's, with its deviation.
    offset: tuple[Annotated[float, Field(allow_inf_nan=False)], _Deviation] | None = None
    charging: Progress = Progress()
    hysteresis: Annotated[float, Field(ge=-1, le=1)] | None = None
    # What the Kalman filter has learnt.
    filter: Any = None


def encode(memory: Memory, pack: Pack) -> dict[str, Any]:
    socs, (hysteresis, beliefs) = memory.socs, memory.learnt
    return {
        "kind": _kind(pack),
        "socs": np.column_stack((socs.value, socs.low, socs.high)).round(6).tolist()
        if socs
        else [],
        "health": np.column_stack(astuple(memory.health)).tolist() if memory.health else [],
        "totals": memory.totals._asdict(),
        **encode_locks(memory),
        "offset": memory.offset,
        "charging": memory.charging._asdict(),
        "hysteresis": hysteresis and round(hysteresis, 3),
        "filter": encode_beliefs(beliefs, pack),
    }


def encode_locks(memory: Memory) -> dict[str, Any]:
    """The part that keeps the pack safe."""
    faults, repeats, holds, waits_for_load, quiet_s = memory.latches

    def those(locked: bool) -> list[dict[str, Any]]:
        keys = _Fault.model_fields
        return [{key: getattr(f, key) for key in keys} for f in faults if f.locked == locked]

    return {
        "locked": those(locked=True),
        "active": those(locked=False),
        "repeats": dict(repeats),
        "quiet_s": {name: round(seconds) for name, seconds in quiet_s.items()},
        "holds": dict(holds),
        "waits_for_load": waits_for_load,
        "wishes": dict(memory.wishes),
        "evidence": asdict(memory.evidence),
        "heater": memory.heater and asdict(memory.heater),
    }


def verdicts(memory: Memory) -> tuple[object, ...]:
    """That part, less the sums and timers that move all day."""
    locks, evidence = encode_locks(memory), memory.evidence
    still, leakage = evidence.stillness or Stillness(()), evidence.leakage
    return (
        {key: locks[key] for key in locks.keys() - {"evidence", "heater", "quiet_s"}},
        [jump.thermistor for jump in evidence.jumps],
        (still.frozen, still.drained),
        (leakage.charge.proof, leakage.discharge.proof, leakage.overcharge.proof),
        evidence.bleed_stuck,
        evidence.bleed_drops,
    )


def serial_of(content: Any) -> int:
    """That of the locks in a saved state. 0 if it has none."""
    serial = content.get("serial") if isinstance(content, dict) else None
    return serial if isinstance(serial, int) else 0


def decode(content: dict[str, Any], pack: Pack, widen: float = _WIDEN_SOC) -> Memory:
    """Raises ValidationError, as do its two halves."""
    return add_estimates(decode_locks(content), content, pack, widen)[0]


def decode_locks(content: dict[str, Any]) -> Memory:
    return _Locks.model_validate(content).memory()


def add_estimates(
    locks: Memory, content: dict[str, Any], pack: Pack, widen: float = _WIDEN_SOC
) -> tuple[Memory, str]:
    """With a line that says where the SOC will start from."""
    state = _State.model_validate(content)
    socs, health, note = (
        None,
        None,
        "No SOC is saved for these cells, so it starts from the voltage.",
    )
    if state.kind == _kind(pack) and len(state.socs) == pack.cells:
        value, low, high = np.array(state.socs).T
        socs = CellSocs(value, (low - widen).clip(0), (high + widen).clip(None, 1.1))
        note = "SOC starts from the saved value, unless the voltage rules it out."
    if state.kind == _kind(pack) and len(state.health) == pack.cells:
        health, new = Health(*np.array(state.health).T), Health.of_new(pack)
        if is_of_another_cell(state.filter, pack):
            # They are multiples of the other cell file's.
            health = replace(health, resistance=new.resistance, resistance_sd=new.resistance_sd)
    totals = Totals(*(state.totals.get(name, 0.0) for name in Totals._fields))
    if socs:
        offset, learnt = (
            state.offset and Offset(*state.offset),
            Learnt(state.hysteresis, decode_beliefs(state.filter, pack)),
        )
        locks = replace(locks, offset=offset, charging=state.charging, learnt=learnt)
    return replace(locks, socs=socs, health=health, totals=totals), note


def _kind(pack: Pack) -> tuple[float, float]:
    return pack.cell.full_v, pack.capacity_ah
