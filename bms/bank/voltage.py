"""The bank's charge stage, and the charge voltage that is sent."""

from collections.abc import Collection
from typing import NamedTuple

from bms.bank.report import Report
from bms.control.charging import Stage

# A waiting pack may read its terminals this much too high. It is less than a body diode's drop.
_BELOW_V = 0.5


class Volts(NamedTuple):
    charge_v: float
    charge_v_reason: str
    protective_v: float
    idle_v: float

    def within(self, most_v: float, reason: str) -> "Volts":
        why = reason if most_v < self.charge_v else self.charge_v_reason
        return Volts(
            min(self.charge_v, most_v),
            why,
            min(self.protective_v, most_v),
            min(self.idle_v, most_v),
        )


def leader(reports: Collection[Report]) -> Report:
    """The pack whose stage is the bank's: the least finished of those that can be charged."""
    takers = [report for report in reports if report.charge_switch] or reports
    return min(takers, key=lambda r: (list(Stage).index(r.charging.stage), -r.charging.voltage_v))


def all_resting(reports: Collection[Report]) -> bool:
    return all(r.charging.stage is Stage.REST for r in reports if r.charge_switch)


def charge_voltage(reports: Collection[Report], charge_a: float) -> Volts:
    takers = [report for report in reports if report.charge_switch]
    if not takers:
        # With no pack to hold the bus, the inverter can bring it to one that waits for it.
        waiting = [r.pack_v - _BELOW_V for r in reports if r.charge_reasons == ["bus_voltage"]]
        idle_v = min(waiting) if waiting else max(map(_idle_v, reports))
        return Volts(idle_v, "no_charge", idle_v, idle_v)
    protective_v, idle_v = min(r.limits.protective_v for r in takers), min(map(_idle_v, takers))
    options = [
        (max(report.charging.voltage_v for report in takers), "charge_voltage"),
        (protective_v, "cell_voltage"),
        *[(idle_v, "no_charge")] * (not charge_a),
    ]
    return Volts(*min(options, key=lambda option: option[0]), protective_v, idle_v)


def _idle_v(report: Report) -> float:
    return report.limits.idle_v or report.pack_v
