"""A pack to which anything can happen, and a referee that holds the BMS to the seven rules.

The referee reads the simulator's true values, and has its own copy of the limits.
"""

import math
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass, fields
from typing import get_args

from bms.settings.steps import Failure
from hal.errors import HardwareError
from sim_backend.bq769x0.spec import Quirks
from tests.support import ALL_LINES, Rig

FAILURES = get_args(Failure)
QUIRKS = [field.name for field in fields(Quirks)]
SERIES = 13
CYCLE_S = 0.25
CHARGE, DISCHARGE = ("charge",), ("discharge",)
BOTH = CHARGE + DISCHARGE
BYPASS_A = 1.0
_NEED_LINES = ("contactor_welded", "contactor_stuck_open", "interlock_open", "lines_broken")
_HARMLESS = ("corrupt_sample", "bus_errors", "bleed_open", "bleed_stuck")


class RuleBrokenError(AssertionError):
    pass


@dataclass(frozen=True)
class Setup:
    kind: str
    lines: bool
    bypass: bool
    crc: bool
    quirks: frozenset
    soc_percent: int
    seed: int


class World:
    """2 Ah, so that cells reach their limits within seconds. Over-current is 4 A."""

    def __init__(self, setup):
        self.setup = setup
        self.counts = Counter()
        afe = {"shunt_mohm": 5.0, "thermistors": [1, 2, 3], "crc": setup.crc}
        tables = {"capacity_ah": 2, "afe": afe, "gpio": {"boot": 17}}
        if setup.lines:
            tables |= ALL_LINES
        tables["switches"] = {"diode_bypass": setup.bypass, "diode_bypass_a": BYPASS_A}
        plant = {"soc_percent": setup.soc_percent, "soc_spread_percent": 1.0}
        if setup.lines:
            plant["load_capacitance_f"] = (0.001, 0.0047, 0.035)[setup.seed % 3]
        quirks = Quirks(**dict.fromkeys(setup.quirks, True))
        self.rig = Rig(setup.kind, tables, quirks, seed=setup.seed, plant=plant)
        self.running = True
        self._since_s = {}
        self._last_s = {}
        # The directions that have had some reason to open.
        self._excused = set()
        self._locked = set()
        self._held = False
        self._was_closed = dict.fromkeys(BOTH, False)
        self._started_s = 0.0
        self._moved_cells = 0

    # What can happen

    def connect(self, current_a, charger_v=4.2):
        load_a, charger_a = max(-current_a, 0), max(current_a, 0)
        self.rig.connect(load_a=load_a, charger_a=charger_a, charger_v=SERIES * charger_v)

    def set_temperature(self, celsius):
        if self._within("warmed", 20):
            self._excused.update(BOTH)  # several steps in a row are a fast rise
        self._mark("warmed")
        self.rig.set_temperature(celsius)

    def move_cell(self, cell, soc):
        self.rig.cells.soc[cell] = soc
        self._moved_cells += 1
        if self._moved_cells > 1:
            self._excused.update(BOTH)  # two may look like a broken wire

    def inject(self, failure, cell):
        if failure in _NEED_LINES and not self.setup.lines:
            return
        self.counts[f"injected {failure}"] += 1
        if failure not in _HARMLESS or (failure == "corrupt_sample" and self._within("garbage", 1)):
            self._excused.update(DISCHARGE if failure == "short_circuit" else BOTH)
        if failure == "short_circuit" and self.setup.lines:
            self._excused.update(BOTH)  # precharge fails on it
        if failure == "corrupt_sample" or (
            failure.endswith("thermistor") and self.rig.failures.forced_c
        ):
            # A thermistor that breaks anew starts its time anew, as after garbage.
            self._mark("garbage")
        self.rig.inject(failure, cell=cell + 1, thermistor=cell % 3 + 1)

    def garble(self, seconds):
        self._excused.update(BOTH)
        self._mark("garbage")
        self.rig.failures.garbage_s = seconds

    def repair(self):
        self.rig.repair()

    def command(self, name):
        if not self.running:
            return
        self.rig.command(name)
        if name == "clear":
            self._locked.clear()
            self._mark("cleared")
        else:
            self._held = name == "off"
            self._excused.update(BOTH if self._held else ())
        self.wait(CYCLE_S)

    def restart(self, killed):
        """As under systemd: `bms off` follows any stop, and then the service starts again."""
        rig = self.rig
        if self.running and not killed:
            with suppress(HardwareError):
                rig.loop.stop(rig.plant.now_s())
            rig.loop.publish(rig.plant.now_s())
            if self._obeyed():
                self._require(5, not rig.bleeding and not any(rig.switches), "on after a stop")
        rig.panel.active.clear()
        if rig.chip:
            rig.front_end = rig.simulator.board.drive(rig.pack.afe, rig.pack.gpio, rig.plant)
        with suppress(HardwareError):
            rig.front_end.shut_down()
        self.running = False
        self.counts["restarts"] += 1

    def raise_in(self, safety):
        if not self.running:
            return
        rig = self.rig
        # The name that each task calls.
        estimator = rig.loop._controller._books._estimator
        if not (safety or estimator):
            return
        owner, name = (rig.front_end, "read") if safety else (estimator, "count")
        called = []
        setattr(owner, name, lambda *arguments: called.append(True) or 1 / 0)
        if safety:
            self._excused.update(BOTH)
        self.wait(CYCLE_S)
        delattr(owner, name)
        if not safety and called:
            self.wait(CYCLE_S)
            self._require(6, "task_error" in rig.active, "no warning after an exception")
        if safety and called and self._obeyed():
            self._require(6, not any(rig.switches) and not rig.bleeding, "on after an exception")

    def wait(self, seconds):
        rig = self.rig
        for _ in range(round(seconds / CYCLE_S)):
            rig.plant.sleep(CYCLE_S)
            if not self.running:
                self._try_to_start()
            if self.running:
                rig.loop.cycle(rig.plant.now_s())
                self.counts["cycles"] += 1
                self._referee()

    def recover(self):
        """Whatever has happened, a repaired pack comes back into service."""
        rig = self.rig
        rig.connect().repair().set_temperature(25)
        # A cell that fell while its neighbours rose would look like a bleed that has stuck.
        rig.cells.soc[:] = rig.cells.soc.clip(None, 0.5)
        self.wait(2)
        rig.cells.soc[:] = 0.5
        self.wait(1)
        self._require("recovery", self.running, "it does not start")
        rig.command("on").cycle_s = 1.0
        for snapshot in rig.cycles(400):
            if rig.plant.conducts.charge and rig.plant.conducts.discharge and not rig.blocking:
                break
            if any(fault.locked for fault in snapshot.faults):
                rig.command("clear")
        else:
            self._require("recovery", False, f"still off: {rig.last.faults}")
        errors = [e.fault.cause for e in rig.events if e.fault and e.text.endswith("_error")]
        self._require(6, all("ZeroDivisionError" in cause for cause in errors), errors)
        self._require(1, not (rig.chip and rig.chip.violations), rig.chip and rig.chip.violations)
        self.counts.update(f"raised {name}" for name in rig.raised)

    def _try_to_start(self):
        with suppress(HardwareError):
            self.rig.start(self.rig.memory)
            self.running, self._started_s = True, self.rig.plant.now_s()
            self._since_s.clear()

    # The referee

    def _referee(self):
        rig, failures = self.rig, self.rig.failures
        self._note_what_is_broken()
        closed = dict(zip(BOTH, rig.switches, strict=True))
        hazards = list(self._hazards())
        for direction in BOTH:
            due = [(name, over_s) for name, blocks, over_s, _ in hazards if direction in blocks]
            self._check_opens(direction, closed[direction], due)
            # A second master closes switches too, and the BMS can only open them again.
            if closed[direction] > self._was_closed[direction] and not self._within("rival", 0.5):
                seen = [name for name, blocks, _, known in hazards if direction in blocks and known]
                self._check_closing(direction, seen)
            self._check_left_alone(direction)
            reasons = getattr(rig.last, f"{direction}_reasons")
            self._check_reasons(direction, reasons)
        self._was_closed = closed
        self._locked |= {d for fault in rig.last.faults if fault.locked for d in fault.blocks}
        self._check_bleeding()
        self._check_failed_switches(closed)
        welded_by_us = failures.contactor_welded and not self.counts["injected contactor_welded"]
        self._require("precharge", not welded_by_us or self._ever("lost control"), "welded")

    def _note_what_is_broken(self):
        rig, failures = self.rig, self.rig.failures
        asleep = rig.chip is not None and not rig.chip.answers
        if failures.bus_error_rate >= 1 or failures.writes_ignored or asleep:
            self._mark("deaf")
        if failures.second_master and rig.chip:
            self._mark("deaf")
            self._mark("rival")
        if (
            not self._obeyed()
            or failures.discharge_switch_shorted
            or failures.lines_broken
            or failures.contactor_stuck_open
        ):
            self._mark("lost control")
        if (
            failures.garbage_s > 0
            or failures.forced_c
            or failures.counter_stalled
            or failures.internal_fault
            or rig.cells.dead
            or self._within("deaf", 0)
            or self._within("garbage", 0.5)
        ):
            self._mark("impaired")
        if (rig.cells.voltage_v < 0.5).sum() > SERIES / 2:
            self._mark("garbage")  # a short that no switch can stop looks the same
        if failures.open_wire is not None:
            self._mark("open wire")
        if failures.frozen:
            self._mark("frozen")
        if rig.plant.current_a > BYPASS_A - 0.1:
            self._mark("discharge bypass")
        if rig.plant.current_a < 0.1 - BYPASS_A:
            self._mark("charge bypass")

    def _hazards(self):
        """Name, directions, time past its deadline, and whether the BMS must have seen it."""
        rig, failures, chip = self.rig, self.rig.failures, self.rig.chip is not None
        cell_v, current_a = rig.cells.voltage_v, rig.plant.current_a
        high_v, low_v = cell_v.max(), cell_v.min()
        sensed_c = rig.cells.temperature_c[rig.plant.harness.thermistor_cells]
        hot_c, cold_c = sensed_c.max(), sensed_c.min()
        if high_v > 4.22 or current_a > 3.9 or not 0.1 < cold_c <= hot_c < 44.9 or low_v < 2.05:
            self._excused.add("charge")
        if low_v < 2.83 or rig.plant.circuit.load_a > 3.7 or not -19.9 < cold_c <= hot_c < 59.9:
            self._excused.add("discharge")
        if low_v < 0.6:
            self._excused.update(BOTH)
        # The chip's conversions come on top of a rule's delay.
        volts_s, celsius_s = (0.5, 2.0) if chip else (0.0, 0.0)
        table = [
            # Bleeding moves readings by up to 20 mV.
            ("over-voltage", high_v > 4.272, CHARGE, 2, volts_s),
            ("under-voltage", low_v < 2.778, DISCHARGE, 4, volts_s),
            ("charge over-current", current_a > 4.01, CHARGE, 1, volts_s / 2),
            ("discharge over-current", current_a < -4.01, DISCHARGE, 1.28, 0),
            ("too hot to charge", hot_c > 45.1, CHARGE, 3, celsius_s),
            ("too cold to charge", cold_c < -0.1, CHARGE, 3, celsius_s),
            ("too hot to discharge", hot_c > 60.1, DISCHARGE, 3, celsius_s),
            ("too cold to discharge", cold_c < -20.1, DISCHARGE, 3, celsius_s),
            ("deep discharge", low_v < 1.95 and not self._ever("cleared"), CHARGE, 10, volts_s),
            ("dead cell", low_v < 0.45, BOTH, 2, volts_s),
            ("broken thermistor", bool(failures.forced_c), BOTH, 3, celsius_s),
            ("garbage", failures.garbage_s > 0, BOTH, 2, volts_s),
            ("dead bus", failures.bus_error_rate >= 1, BOTH, 2, 0),
            ("stalled counter", failures.counter_stalled, BOTH, 1, volts_s),
            ("chip fault", failures.internal_fault, BOTH, 0, 0),
            ("broken wire", failures.open_wire is not None, BOTH, 0, 0),
            ("interlock", failures.interlock_open, BOTH, 0.25, 0),
        ]
        for name, true, blocks, delay_s, lag_s in table:
            held_s = self._held_s(name, true)
            if not true or (self._within("frozen", held_s + 3) and name not in ("interlock",)):
                continue
            # A second failure may hide the first until it is itself recognised.
            others = sum(row[1] for row in table[9:15]) - (name in [row[0] for row in table[9:15]])
            hidden = others or (self._within("impaired", held_s + 3) and blocks != BOTH)
            hidden = hidden or (blocks == BOTH and self._within("garbage", held_s + 1))
            grace_s = 6 * bool(hidden) + 45 * self._within("open wire", held_s + 1)
            over_s = held_s - (delay_s + 2 * CYCLE_S + lag_s + grace_s)
            yield name, blocks, over_s, not grace_s and held_s > lag_s + 2 * CYCLE_S

    def _check_opens(self, direction, closed, due):
        bypassed = self.setup.bypass and self._within(f"{direction} bypass", 0.75)
        conducts = getattr(self.rig.plant.conducts, direction)
        for name, over_s in due:
            if over_s < -1e-6 or bypassed:
                continue
            self.counts["deadlines checked"] += 1
            if self._obeyed():
                self._require(2, not closed, f"{name} has not opened {direction}")
            elif self.setup.lines and over_s > 6 and closed:
                self._require(3, not conducts, f"{name} has not opened a contactor")
        if self._obeyed() and closed:
            self._require(4, not self._held, "closed although it is turned off")
            self._require(4, bypassed or direction not in self._locked, "closed although locked")

    def _check_closing(self, direction, seen):
        self.counts["closings checked"] += 1
        seen_now = self.rig.last.measurement
        self._require(1, seen_now and not seen_now.partial, "closed without a whole measurement")
        bypassed = self.setup.bypass and self._within(f"{direction} bypass", 0.75)
        self._require(1, bypassed or not seen, f"{direction} closed in spite of {seen}")

    def _check_left_alone(self, direction):
        rig = self.rig
        if direction in self._excused or rig.plant.now_s() - self._started_s < 12:
            return
        self.counts["healthy directions checked"] += 1
        # Looking for the load and precharging it interrupt the other direction for a moment.
        off_s = self._held_s(f"{direction} off", not getattr(rig.plant.conducts, direction))
        self._require(2, off_s <= (7 if self._excused else 0), f"{direction} is off for no cause")

    def _check_reasons(self, direction, reasons):
        last = self.rig.last
        blocking = {fault.name for fault in last.faults if direction in fault.blocks}
        self._require(7, blocking <= set(reasons), f"{direction} does not name {blocking}")
        self._require(7, not self._held or "held_by_operator" in reasons, "the hold is not named")
        self._require(7, reasons or getattr(last.switches, direction), "no reason given")
        # The front end is to blame only while it cannot be reached, or for the cycle of a trip.
        unexplained_s = self._held_s(f"{direction} unexplained", reasons == ("front_end",))
        self._require(7, unexplained_s <= 0.5 or self._within("deaf", 3), "no real reason given")

    def _check_bleeding(self):
        rig, bleeding = self.rig, self.rig.bleeding
        self._require(5, not any(cell + 1 in bleeding for cell in bleeding), "neighbours bleed")
        self.counts["cycles with balancing"] += bool(bleeding)
        hot = rig.cells.temperature_c[rig.plant.harness.thermistor_cells].max() > 45.1
        low = any(rig.cells.voltage_v[cell] < 3.45 for cell in bleeding)
        wrong = {"hot": hot, "low": low, "blind": rig.failures.garbage_s > 0, "off": self._held}
        for name, true in wrong.items():
            held_s = self._held_s(f"bleeding {name}", true and bool(bleeding))
            if (
                self._obeyed()
                and not self._within("frozen", 30)
                and not self._within("open wire", 30)
            ):
                grace_s = 6 * (self._within("impaired", 8) and name != "blind")
                self._require(5, held_s <= 3 + grace_s, f"bleeding while {name}")

    def _check_failed_switches(self, closed):
        current_a = self.rig.plant.current_a
        leaks = (current_a > 0.2 and not closed["charge"]) or (
            current_a < -0.2 and not closed["discharge"]
        )
        held_s = self._held_s("leak", leaks)
        if self.setup.lines:
            self._require(2, held_s < 10, "current flows on through a failed switch")

    def _obeyed(self):
        return not self._within("deaf", CYCLE_S) and not (
            self.rig.failures.bus_error_rate >= 1 or self.rig.failures.writes_ignored
        )

    def _held_s(self, name, true):
        """Counted from the start of the step in which it became true."""
        if not true:
            self._since_s.pop(name, None)
            return 0.0
        now_s = self.rig.plant.now_s()
        return now_s - self._since_s.setdefault(name, now_s - CYCLE_S)

    def _mark(self, name):
        self._last_s[name] = self.rig.plant.now_s()

    def _within(self, name, seconds):
        return self.rig.plant.now_s() - self._last_s.get(name, -math.inf) <= seconds + 1e-6

    def _ever(self, name):
        return name in self._last_s

    def _require(self, rule, condition, what):
        if not condition:
            now_s, faults = self.rig.plant.now_s(), sorted(self.rig.active)
            raise RuleBrokenError(f"rule {rule} at {now_s:.2f} s: {what}; faults: {faults}")
