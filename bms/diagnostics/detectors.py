"""Runs every detector, and gathers their findings for the kernel."""

from bms.diagnostics.bleed_check import BleedCheck
from bms.diagnostics.bleed_drop import BleedDrop
from bms.diagnostics.bus_errors import BusErrors
from bms.diagnostics.cold_charge import ColdCharge
from bms.diagnostics.evidence import Evidence
from bms.diagnostics.frozen import FrozenReadings, Probe
from bms.diagnostics.open_wire import OpenWire, swapped_wires
from bms.diagnostics.plausibility import Plausibility
from bms.diagnostics.polarity import Polarity
from bms.diagnostics.predischarge import Predischarge
from bms.diagnostics.pulses import Pulses
from bms.diagnostics.shared_bus import SharedBus
from bms.diagnostics.stuck_fet import StuckFet
from bms.diagnostics.temperature_rise import TemperatureRise
from bms.diagnostics.thermistor_jump import ThermistorJump
from bms.fault_names import Name
from bms.safety import BOTH, Blocks, Findings
from bms.safety import signals as s
from bms.safety.holds import Hold
from bms.safety.readings import DEAD_CELL_V, corruption, extremes
from bms.safety.signals import Reading, Readings
from bms.settings.pack import Pack
from hal.front_end import Measurement
from hal.lines import Output

_PAUSES: dict[Probe, Blocks] = {
    Probe.PAUSE_CHARGE: ("charge",),
    Probe.PAUSE_DISCHARGE: ("discharge",),
}
# Those that a new run could not reach again from what it sees.
_VERDICTS = (
    s.THERMISTOR_JUMPED, s.OPEN_WIRE, s.FROZEN, s.CHARGE_FET_STUCK, s.DISCHARGE_FET_STUCK,
)  # fmt: skip


class Diagnostics:
    def __init__(self, pack: Pack, bleed_duty: float, evidence: Evidence) -> None:
        self._checks = pack.checks
        self._bus_errors = BusErrors()
        self._open_wire = OpenWire(pack, evidence.parting)
        self._plausibility = Plausibility(pack)
        self._rise = TemperatureRise()
        self._frozen = FrozenReadings(pack, evidence.stillness)
        self._polarity = Polarity(pack)
        self._stuck_fet = StuckFet(pack, evidence.leakage)
        self._jump = ThermistorJump(pack, evidence.jumps)
        self._pulses = Pulses(pack, evidence.rms_a)
        self._bleed_duty = bleed_duty
        self._adopt(pack, evidence)
        self._predischarge = Predischarge(pack.predischarge) if pack.predischarge else None
        # The verdicts of the last cycle, and those that the evidence last taken covers.
        self._verdicts = self._saved = set[s.Signal]()
        self._saved_drops = dict(self._bleed_drop.stuck)

    def reload(self, pack: Pack) -> None:
        verdicts = self._bleed_check.readings
        self._adopt(pack, self.take_evidence())
        self._bleed_check.readings = verdicts
        self._jump.reload(pack)
        self._pulses.reload(pack)

    def _adopt(self, pack: Pack, evidence: Evidence) -> None:
        """The detectors whose settings a reload can change, and that lose nothing by it."""
        self._cold_charge = ColdCharge(pack, evidence.excess_percent)
        self._bleed_check = BleedCheck(pack, self._bleed_duty, evidence.bleed_stuck)
        self._bleed_drop = BleedDrop(pack, self._bleed_duty, evidence.bleed_drops)
        self._shared_bus = SharedBus(pack) if pack.switches.shared_bus else None

    @property
    def bleed_probe(self) -> slice | None:
        """The cells of which one should bleed now, to see whether their readings still move."""
        return self._frozen.doubted if self._frozen.probe is Probe.BLEED else self._bleed_drop.probe

    @property
    def has_news(self) -> bool:
        """Whether a verdict has come since the evidence was taken. Its fault may be yet to come."""
        return not self._verdicts <= self._saved or self._bleed_drop.stuck != self._saved_drops

    def take_evidence(self) -> Evidence:
        self._saved, self._saved_drops = self._verdicts, dict(self._bleed_drop.stuck)
        return Evidence(
            self._jump.evidence,
            self._open_wire.evidence,
            self._frozen.evidence,
            self._stuck_fet.evidence,
            self._pulses.evidence,
            self._bleed_check.readings[s.BLEED_STUCK].place,
            self._cold_charge.percent,
            tuple(self._saved_drops.items()),
        )

    def examine(
        self,
        now_s: float,
        measurement: Measurement | None,
        faults: frozenset[str],
        lines: frozenset[Output],
    ) -> Findings:
        """`faults` are those that are active, and `lines` the outputs that are on."""
        signals: Readings = {}
        holds: dict[Hold, Blocks] = {}
        if measurement and self._judge_sample(now_s, measurement, signals):
            if not (Name.FROZEN_READINGS in faults and signals[s.FROZEN].value):
                signals |= self._stuck_fet.update(now_s, measurement, Output.PRECHARGE in lines)
            if self._bleed_drop.stuck:
                signals |= self._bleed_drop.readings(measurement, Name.CELL_OVERVOLTAGE in faults)
            if self._shared_bus and (far := self._shared_bus.too_far(now_s, measurement)):
                holds[Hold.BUS_VOLTAGE] = far
            if self._predischarge:
                signals[s.PREDISCHARGE_FAILED] = self._predischarge.update(now_s, measurement)
                if self._predischarge.pause:
                    holds[Hold.PRECHARGE] = ("discharge",)
        if pause := _PAUSES.get(self._frozen.probe):
            holds[Hold.READING_CHECK] = pause
        if self._stuck_fet.testing:
            holds[Hold.SWITCH_CHECK] = BOTH
        signals[s.REVERSED] = self._polarity.reading
        signals |= self._bleed_check.readings
        self._verdicts = {v for v in _VERDICTS if v in signals and signals[v].value}
        return Findings(signals, holds)

    def check_bleeding(self, now_s: float, trusted: Measurement) -> None:
        """The slow checks. A verdict stands until the next, or until `clear`."""
        self._bleed_drop.update(now_s, trusted)
        self._bleed_check.update(now_s, trusted)

    def clear(self) -> None:
        """A person has seen to the pack."""
        self._bleed_check.clear()
        self._bleed_drop.clear()
        self._frozen.clear()
        self._polarity.clear()
        self._stuck_fet.clear()
        self._jump.clear()

    def moved(self) -> None:
        self._jump.clear()

    def _judge_sample(self, now_s: float, measurement: Measurement, signals: Readings) -> bool:
        """Returns whether it is valid."""
        signals[s.BUS_ERRORS] = self._bus_errors.update(now_s, measurement.bus_errors)
        highest, lowest = cells = extremes(measurement)
        signals[s.SWAPPED] = s.CLEAR
        if lowest.value < DEAD_CELL_V:
            signals[s.SWAPPED] = swapped_wires(measurement.cell_v, self._open_wire.unreal_v)
            if signals[s.SWAPPED].value:
                return False
        wire = self._checks.open_wire and self._open_wire.update(measurement.cell_v, *cells)
        if corruption(measurement, None if wire else cells):
            return False
        signals[s.OPEN_WIRE] = (
            Reading(1.0, min(highest.place or 0, lowest.place or 0)) if wire else s.CLEAR
        )
        signals[s.THERMISTOR_JUMPED] = self._jump.update(now_s, measurement.temperature_c)
        signals[s.RISE] = self._rise.update(now_s, self._jump.good)
        known_c = self._jump.good.values()
        signals[s.EXCESS_CHARGE] = self._cold_charge.update(now_s, measurement.current_a, known_c)
        live = not wire and lowest.value >= DEAD_CELL_V
        signals |= self._pulses.update(
            now_s, measurement, None if wire else highest, lowest if live else None
        )
        if live and self._plausibility.confirms(measurement):
            self._polarity.update(now_s, measurement)
        else:
            signals[s.UNCONFIRMED] = s.SET
        signals[s.FROZEN] = s.CLEAR
        if self._checks.frozen_readings:
            self._judge_stillness(now_s, measurement, lowest if live else None, signals)
        return True

    def _judge_stillness(
        self, now_s: float, measurement: Measurement, lowest: Reading | None, signals: Readings
    ) -> None:
        if self._frozen.update(now_s, measurement):
            signals[s.FROZEN] = s.SET
            # The temperatures will catch up all at once.
            self._jump.expect_jump()
        elif lowest and self._frozen.may_have_run_down(now_s, measurement):
            # That is too weak a sign to keep a charger out, so only an under-voltage heeds it.
            cause = f"the lowest cell has read {lowest.value:.3f} V for days, and may have run down"
            signals[s.STILL_NEAR_EMPTY] = Reading(1.0, lowest.place, cause)
