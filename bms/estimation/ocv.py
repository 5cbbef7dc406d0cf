"""Quick-OCV: the SOCs at which a cell can show a voltage."""

from statistics import median

import numpy as np

from bms.estimation.model import SOC_GRID, CellModel, index_of
from bms.estimation.soc import OVERFULL, CellSocs, Span
from bms.settings.pack import Pack
from hal.front_end import Floats, Measurement

_GRID = np.append(SOC_GRID, 1 + OVERFULL)
_LEAST_SPAN = 0.1
# Where a reading's error alone spans this much SOC, the curve is flat.
_FLAT = 0.1


class OcvBand:
    """An OCV curve, and how far above and below it a rested cell may lie, each over SOC_GRID."""

    def __init__(self, curve_v: Floats, above_v: Floats, below_v: Floats) -> None:
        self._curve_v = curve_v
        self._highest_v = np.maximum.accumulate(curve_v + above_v)
        lowest_v = np.minimum.accumulate((curve_v - below_v)[::-1])[::-1]
        end_slope = max((curve_v[-1] - curve_v[-2]) / SOC_GRID[1], 0.1)
        self._lowest_v = np.append(lowest_v, lowest_v[-1] + end_slope * OVERFULL)

    def low(self, volts: Floats) -> Floats:
        soc: Floats = np.interp(volts, self._highest_v, SOC_GRID)
        return soc

    def high(self, volts: Floats) -> Floats:
        soc: Floats = np.interp(volts, self._lowest_v, _GRID)
        return soc

    def likeliest(self, volts: Floats, error_v: float) -> Floats:
        """On a plateau, cells that read a little apart are far more likely level than not."""
        low, soc, high = np.interp(
            [volts - error_v, volts, volts + error_v], self._curve_v, SOC_GRID
        )
        level = np.minimum(np.maximum(median(soc.tolist()), low), high)
        likeliest: Floats = np.where(high - low > _FLAT, level, soc)
        return likeliest


def band_of(pack: Pack) -> OcvBand:
    """The cell file's, at any temperature and hysteresis, with the readings' error."""
    ocv = pack.cell.ocv
    curve_v, above_v, below_v = (
        np.interp(100 * SOC_GRID, ocv.soc_percent[: len(given)], given)
        for given in (ocv.voltage_v, ocv.error_v, ocv.error_below_v or ocv.error_v)
    )
    error_v = pack.soc.voltage_error_v
    return OcvBand(curve_v, above_v + error_v, below_v + error_v)


def quick_ocv(
    pack: Pack, model: CellModel, band: OcvBand, measurement: Measurement, recent_v: Floats | float
) -> CellSocs:
    """`recent_v` is the drop by the model, with what earlier currents have left."""
    cell_v, c_rate = measurement.cell_v, np.array(measurement.current_a / pack.capacity_ah)
    terms = model.terms.take(index_of(band.likeliest(cell_v, 0.0)), 1, mode="clip")
    drop_v = model.inputs(c_rate, np.full(len(model.tau_s), c_rate / 2)) @ terms
    # The true drop may be anything from none to twice the model's.
    ocv_v, error_v = cell_v - drop_v, np.maximum(abs(drop_v), 2 * np.abs(recent_v) - abs(drop_v))
    value = band.likeliest(ocv_v, pack.soc.voltage_error_v)
    return CellSocs(value, band.low(ocv_v - error_v), band.high(ocv_v + error_v))


def span_of(pack: Pack) -> Span:
    cell, model = pack.cell, CellModel(pack.cell)
    empty, full = 0.0, 1.0
    if pack.charge.cell_v < cell.full_v:
        full = float(np.interp(pack.charge.cell_v, model.rested_v(1), SOC_GRID))
    if pack.cutoff_v > cell.empty_v:
        empty = float(np.interp(pack.cutoff_v, model.rested_v(-1), SOC_GRID))
    # With both ends on a plateau, the hysteresis can put them in the wrong order.
    return Span(min(empty, max(full - _LEAST_SPAN, 0.0)), full)
