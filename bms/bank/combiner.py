"""Keeps the roll of the packs, and makes one status of those that are heard."""

import math
from typing import Any

from bms.bank import status
from bms.bank.current import Allowance, allowance
from bms.bank.rejoin import Rejoin
from bms.bank.report import Report, read_report
from bms.bank.shares import Reports, Shares
from bms.bank.unseen import Unseen
from bms.bank.voltage import all_resting, charge_voltage, leader
from bms.safety import BOTH
from bms.settings.bank import Bank, Member

SILENT_S = 5.0
_TOTALS = ("charged_ah", "discharged_ah", "charged_wh", "discharged_wh")


class Combiner:
    def __init__(self, bank: Bank, now_s: float) -> None:
        self._bank = bank
        self._rated_ah = {member.name: member.pack.capacity_ah for member in bank.members}
        self._counted_s = now_s + bank.wait_s
        self._shares = Shares(bank.whole.capacity_ah)
        self._rejoin, self._unseen = Rejoin(), {way: Unseen() for way in BOTH}
        # Each pack's last report, and when it was measured.
        self._reports: dict[str, Report] = {}
        self._measured_s: dict[str, float] = {}
        self._problems = {member.name: "it has not been heard yet" for member in bank.members}
        self._last: dict[str, Any] | None = None

    def hear(self, member: Member, message: Any, made_s: float) -> None:
        """`message` should be a pack's status, and `made_s` is when it was made, by our clock."""
        try:
            report = read_report(message, member.pack)
        except ValueError as error:
            self.miss(member, str(error))
            return
        self._reports[member.name] = report
        self._measured_s[member.name] = made_s - max(report.age_s, 0.0)
        self._problems[member.name] = "it has gone silent"

    def miss(self, member: Member, problem: str) -> None:
        """Says why, if the pack's last report should grow too old."""
        self._problems[member.name] = problem

    def absent(self, now_s: float) -> dict[str, str]:
        """The packs that are not counted, and why."""
        return {
            name: problem
            for name, problem in self._problems.items()
            if now_s - self._measured_s.get(name, -math.inf) > SILENT_S
        }

    def update(self, now_s: float) -> dict[str, Any] | None:
        """None until the packs have been counted. With none left, the last status, as stale."""
        absent = self.absent(now_s)
        heard = {name: self._reports[name] for name in self._rated_ah if name not in absent}
        if self._last is None and (not heard or (absent and now_s < self._counted_s)):
            return None
        self._shares.update(now_s, heard)
        if heard or self._last is None:
            self._last = self._combine(now_s, heard)
        warnings = [status.warning("pack_silent", f"{name}: {why}") for name, why in absent.items()]
        return self._last | {
            "time_s": round(now_s, 3),
            "age_s": round(now_s - max(self._measured_s.values()), 3),
            "stale": not heard,
            "faults": status.faults(heard) + status.waiting(heard) + warnings,
            "packs": [
                {"name": name, "heard": name in heard, "problem": absent.get(name)}
                | (status.row(heard[name], self._shares.known.get(name)) if name in heard else {})
                for name in self._rated_ah
            ],
        }

    def _combine(self, now_s: float, heard: Reports) -> dict[str, Any]:
        whole, each = self._bank.whole, heard.values()
        readings = status.readings(heard, whole.series)
        limits = self._limits(now_s, heard, readings["pack_v"])
        charges = limits["charge"]["current_a"] > 0
        # A silent pack's last totals stay in, since a sum that fell would be taken for a reset.
        totals = {
            key: round(sum(getattr(report, key) for report in self._reports.values()), 4)
            for key in _TOTALS
        }
        charging = leader(each).charging.model_dump(mode="json") | {
            "ceiling_percent": min(report.charging.ceiling_percent for report in each),
            "full_due": next((r.charging.full_due for r in each if r.charging.full_due), None),
            "force_charge": charges and any(report.charging.force_charge for report in each),
            "full_charge": charges and any(report.charging.full_charge for report in each),
        }
        gauge = status.gauge(heard, self._rated_ah)
        return {"pack": whole.name, "limits": limits, "charging": charging} | (
            readings | gauge | totals
        )

    def _limits(self, now_s: float, heard: Reports, pack_v: float) -> dict[str, Any]:
        silent = [member for member in self._bank.members if member.name not in heard]
        allowed = {
            way + "_10s" * peak: allowance(way, heard, self._shares.known, silent, peak)
            for way in BOTH
            for peak in (False, True)
        }
        if self._rejoin.pauses_charge(now_s, heard.values()):
            allowed["charge"] = Allowance(0.0, "pack_waiting")
        elif allowed["charge"].current_a and all_resting(heard.values()):
            allowed["charge"] = Allowance(0.0, "charge_stage")
        for way, unseen in self._unseen.items():
            heard_a = sum(report.flow_a(way) for report in heard.values())
            limit_a = unseen.lowered_a(now_s, allowed[way].current_a, heard_a, bool(silent))
            allowed[way] = allowed[way]._replace(current_a=limit_a)
        currents = {
            key: {
                "current_a": round(current_a, 3),
                "power_w": round(current_a * pack_v, 1),
                "reason": reason,
                "cell": None,
                "pack": pack,
            }
            for key, (current_a, reason, pack) in allowed.items()
        }
        return currents | charge_voltage(heard.values(), allowed["charge"].current_a)._asdict()
