"""What a pack publishes of its settings, so that a bank need not trust its copy of the file."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Annotated

from pydantic import BaseModel, ConfigDict, Field

from bms.settings.pack import Pack

_Amount = Annotated[float, Field(gt=0, le=1e6)]
_CellVolts = Annotated[float, Field(gt=0, le=5)]


class Ratings(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False, defer_build=True)

    series: Annotated[int, Field(ge=1, le=1000)]
    capacity_ah: _Amount
    charge_a: _Amount
    discharge_a: _Amount
    charge_max_a: _Amount
    discharge_max_a: _Amount
    cell_charge_v: _CellVolts
    cell_max_v: _CellVolts
    cell_min_v: _CellVolts


def ratings_of(pack: Pack) -> dict[str, float]:
    limits = pack.limits
    return {
        "series": pack.series,
        "capacity_ah": pack.capacity_ah,
        "charge_a": pack.charge.current_a,
        "discharge_a": pack.rated_current_a,
        "charge_max_a": limits.charge_max_a,
        "discharge_max_a": limits.discharge_max_a,
        "cell_charge_v": pack.absorption_v,
        "cell_max_v": limits.cell_max_v,
        "cell_min_v": limits.cell_min_v,
    }


def differences(copy: Pack, own: Ratings) -> Iterator[str]:
    for key, value in ratings_of(copy).items():
        if abs(getattr(own, key) - value) > 0.001 * value:
            yield f"{key} is {getattr(own, key):g}, not {value:g}"


def more_cautious(copy: Pack, own: Ratings) -> Pack:
    """It keeps the copy's number of cells, over which the pack's own voltages are spread."""
    limits, per_cell = copy.limits, own.series / copy.series
    narrower = {
        "charge_max_a": min(limits.charge_max_a, own.charge_max_a),
        "discharge_max_a": min(limits.discharge_max_a, own.discharge_max_a),
        "cell_max_v": min(limits.cell_max_v, own.cell_max_v * per_cell),
        "cell_min_v": max(limits.cell_min_v, own.cell_min_v * per_cell),
    }
    return replace(
        copy,
        capacity_ah=min(copy.capacity_ah, own.capacity_ah),
        rated_current_a=min(copy.rated_current_a, own.discharge_a),
        absorption_v=min(copy.absorption_v, own.cell_charge_v * per_cell),
        limits=limits.model_copy(update=narrower),
        charge=copy.charge.model_copy(
            update={"current_a": min(copy.charge.current_a, own.charge_a)}
        ),
    )
