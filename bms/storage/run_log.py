"""The run log: one CSV row for each cycle, in a form that can be replayed."""

from typing import TextIO

from bms.control.snapshot import Snapshot
from bms.storage import columns

_RESULTS = (
    "SOC / %",
    "SOC Low / %",
    "SOC High / %",
    "State",
    "Faults",
    "Charge Switch",
    "Discharge Switch",
    "Balancing",
    "Charge Limit / A",
    "Discharge Limit / A",
    "Charge Limit 10 s / A",
    "Discharge Limit 10 s / A",
    "SOH / %",
)


class RunLog:
    """Every field is a number or a name of our own, so none needs quoting."""

    def __init__(self, file: TextIO, series: int, thermistors: int) -> None:
        self._file = file
        self._cells = series if series > 1 else 0
        measured = [columns.CURRENT, columns.VOLTAGE]
        measured += [columns.cell_voltage(n + 1) for n in range(self._cells)]
        measured += [columns.temperature(n + 1) for n in range(thermistors)]
        self._unmeasured = "," * (len(measured) - 1)
        self._measured = "%.5f" + ",%.4f" * (1 + self._cells) + ",%.2f" * thermistors
        file.write(",".join([columns.TIME, *measured, *_RESULTS, columns.FORMAT]) + "\n")

    def write(self, snapshot: Snapshot) -> None:
        measurement, soc, limits = snapshot.measurement, snapshot.soc, snapshot.limits
        measured = self._unmeasured
        if measurement:
            cell_v = measurement.cell_v.tolist()
            measured = self._measured % (
                measurement.current_a,
                sum(cell_v),
                *cell_v[: self._cells],
                *measurement.temperature_c,
            )
        fields = (
            str(round(snapshot.time_s, 6)),
            measured,
            f"{100 * soc.value:.3f},{100 * soc.low:.3f},{100 * soc.high:.3f}" if soc else ",,",
            snapshot.state,
            " ".join(fault.name for fault in snapshot.faults),
            f"{snapshot.switches.charge:d},{snapshot.switches.discharge:d}",
            " ".join(str(cell + 1) for cell in sorted(snapshot.bleeding)),
            f"{limits.charge.current_a:.3f},{limits.discharge.current_a:.3f}",
            f"{limits.charge_10s.current_a:.3f},{limits.discharge_10s.current_a:.3f}",
            f"{100 * snapshot.gauge.soh:.2f}" if snapshot.gauge else "",
        )
        self._file.write(f"{','.join(fields)},{columns.FORMAT_NUMBER}\n")
