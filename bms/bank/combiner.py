"""Makes one status of the packs that are heard, within what the silent ones last asked for."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

from bms.bank import status
from bms.bank.current import KEYS, Allowance, allowances, rating_a
from bms.bank.rejoin import Rejoin
from bms.bank.roll import SILENT_S, TOTALS, Entry, Known, Roll
from bms.bank.shares import Reports, Shares
from bms.bank.unseen import Unseen
from bms.bank.voltage import all_resting, charge_voltage, leader
from bms.safety import BOTH
from bms.settings.bank import SAME_V, Bank, Member, as_one
from bms.settings.pack import Pack
from bms.settings.ratings import differences

# Only a report this young shows what its pack exchanges with the others now.
_CURRENT_S = 1.5
_REST_C_RATE = 0.01

_Entries = Mapping[str, Entry]


class Combiner:
    def __init__(self, bank: Bank, now_s: float, saved: Mapping[str, Known] = {}) -> None:
        # The battery that the links show, as far as the packs have said what they are.
        self.whole = bank.whole
        self.roll = Roll(bank.members, saved)
        self._made_of: list[Pack] = [member.pack for member in bank.members]
        self._counted_s = now_s + bank.wait_s
        self._shares = Shares(bank.whole.capacity_ah)
        self._rejoin, self._unseen = Rejoin(), {way: Unseen() for way in BOTH}
        self._last: dict[str, Any] | None = None

    def hear(self, member: Member, message: Any, made_s: float) -> None:
        """`message` should be a pack's status, and `made_s` is when it was made, by our clock."""
        self.roll.entries[member.name].hear(message, made_s)

    def miss(self, member: Member, problem: str) -> None:
        """Says why, if the pack's last report should grow too old."""
        self.roll.entries[member.name].problem = problem

    def absent(self, now_s: float) -> dict[str, str]:
        """The packs that are missed, and why."""
        return {
            name: entry.problem
            for name, entry in self.roll.packs().items()
            if now_s - entry.measured_s > SILENT_S and not entry.disconnected
        }

    def update(self, now_s: float) -> dict[str, Any] | None:
        """None until the packs have been counted. With none left, the last status, as stale."""
        packs, absent = self.roll.packs(), self.absent(now_s)
        heard = {
            name: entry.report
            for name, entry in packs.items()
            if entry.report and now_s - entry.measured_s <= SILENT_S
        }
        if self._last is None and (not heard or (absent and now_s < self._counted_s)):
            return None
        self._rate([e.pack for name, e in packs.items() if name in heard or name in absent])
        self._shares.update(now_s, heard)
        if heard or self._last is None:
            self._last = self._combine(now_s, packs, heard)
        # A fault is not over because its pack has fallen silent.
        faults = status.faults(heard, {name: packs[name].known.faults for name in absent})
        return self._last | {
            "time_s": round(now_s, 3),
            "age_s": round(now_s - max(entry.measured_s for entry in packs.values()), 3),
            "stale": not heard,
            "faults": [*faults, *status.switched_off(heard), *self._warnings(packs, absent)],
            "packs": [self._row(name, heard, absent) for name in self.roll.entries],
        }

    def _rate(self, packs: list[Pack]) -> None:
        if packs and list(map(id, packs)) != list(map(id, self._made_of)):
            self._made_of, whole = packs, self.whole
            self.whole = as_one(packs, whole.name, whole.links, like=whole)

    def _warnings(self, packs: _Entries, absent: Mapping[str, str]) -> Iterator[dict[str, Any]]:
        for name, why in absent.items():
            yield status.warning("pack_silent", why, name)
        for name, first in self.roll.doubles.items():
            yield status.warning("pack_doubled", f"it is the same BMS as {first}", name)
        for name, entry in packs.items():
            own = None if entry.disconnected else entry.known.ratings
            if own and (found := list(differences(entry.member.pack, own))):
                yield status.warning("pack_mismatch", f"its {', '.join(found)}", name)

    def _row(self, name: str, heard: Reports, absent: Mapping[str, str]) -> dict[str, Any]:
        if name in heard:
            row = status.row(heard[name], self._shares.known.get(name))
            return {"name": name, "heard": True, "problem": None} | row
        double = self.roll.doubles.get(name)
        problem = absent.get(name) or (f"it is {double}" if double else "it is disconnected")
        return {"name": name, "heard": False, "problem": problem}

    def _combine(self, now_s: float, packs: _Entries, heard: Reports) -> dict[str, Any]:
        whole, each = self.whole, heard.values()
        readings = status.readings(heard, whole.series)
        limits = self._limits(now_s, packs, heard, readings["pack_v"])
        charges = limits["charge"]["current_a"] > 0
        # A silent pack's last totals stay in, since a sum that fell would be taken for a reset.
        totals = {
            key: round(sum(entry.known.totals.get(key, 0.0) for entry in packs.values()), 4)
            for key in TOTALS
        }
        charging = leader(each).charging.model_dump(mode="json") | {
            "voltage_v": min(leader(each).charging.voltage_v, self._most_v(heard)),
            "ceiling_percent": min(report.charging.ceiling_percent for report in each),
            "full_due": next((r.charging.full_due for r in each if r.charging.full_due), None),
            "force_charge": charges and any(report.charging.force_charge for report in each),
            "full_charge": charges and any(report.charging.full_charge for report in each),
        }
        gauge = status.gauge(heard, {name: packs[name].pack.capacity_ah for name in heard})
        return {"pack": whole.name, "limits": limits, "charging": charging} | (
            readings | gauge | totals
        )

    def _limits(
        self, now_s: float, packs: _Entries, heard: Reports, pack_v: float
    ) -> dict[str, Any]:
        silent = {name: entry for name, entry in packs.items() if name not in heard}
        # Reports of different moments add up to a current that may never have flowed.
        oldest_s = min(packs[name].measured_s for name in heard)
        aligned = {
            name: report.model_copy(update={"current_a": packs[name].current_a(oldest_s)})
            for name, report in heard.items()
        }
        allowed = {key: self._allowance(now_s, key, packs, heard, aligned) for key in KEYS}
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
        volts = charge_voltage(heard.values(), allowed["charge"].current_a)
        volts = volts.within(self._most_v(heard), "pack_mismatch")
        for entry in silent.values():
            volts = volts.within(entry.ceiling_v(), "pack_silent")
        return currents | volts._asdict()

    def _allowance(
        self, now_s: float, key: str, packs: _Entries, heard: Reports, aligned: Reports
    ) -> Allowance:
        rated = {name: packs[name].pack for name in heard}
        found = allowances(key, aligned, rated, self._shares.known)
        way = KEYS[key]
        # Under a current the other way, what the packs exchange is only a guess.
        seen = sum(r.flow_a(way) for r in aligned.values()) > -_REST_C_RATE * self.whole.capacity_ah
        for current_a, _, name in found if seen else ():
            if name and heard[name].closed(way) and now_s - packs[name].measured_s < _CURRENT_S:
                # So that the offer never rises because a pack has fallen silent.
                ceilings_a = packs[name].known.ceilings_a
                ceilings_a[key] = min(ceilings_a[key], current_a)
        found += allowances(key, heard, rated, self._shares.known)
        for name, entry in packs.items():
            if name not in heard:
                found.append(Allowance(entry.ceiling_a(key), "pack_silent", name))
        for name in self.roll.doubles:
            # The pack that this table was meant for may be on the bus, unheard.
            meant = self.roll.entries[name].member.pack
            found.append(Allowance(rating_a(meant, key), "pack_doubled", name))
        return min(found, key=lambda each: each.current_a)

    def _most_v(self, heard: Reports) -> float:
        """The lowest charge voltage of any pack or file, if another pack asks for more."""
        whole = self.whole
        asked_v = max(report.charging.voltage_v for report in heard.values())
        agrees = asked_v <= whole.series * (whole.absorption_v + SAME_V) + 0.001
        return math.inf if agrees else round(whole.series * whole.absorption_v, 3)
