"""For each built-in fault, the page's headline against what the simulated pack really does."""

import re
from dataclasses import replace

import pytest

from bms.control.commands import Report
from bms.fault_names import Name
from bms.links.feed import Feed
from bms.links.meanings import what_of
from bms.links.web.headline import summary
from bms.safety import signals as s
from bms.settings.pack_file import load_pack
from hal.front_end import Trip
from tests.support import ALL_LINES, Rig

WAYS = "charging", "discharging"
CONTACTOR = {"gpio": {"contactor": 22, "contactor_feedback": 25}}
SMALL = {"pack": {"capacity_ah": 3}, "kind": "direct", "cycle_s": 2.0, "plant": {"soc_percent": 80}}
SMALL["cell"] = [{"number": 3, "soc_percent": 87}]
X2 = {"pack": load_pack("lfp-16s")}


def inject(failure, **where):
    return lambda rig: rig.inject(failure, **where)


def connect(**circuit):
    return lambda rig: rig.connect(**circuit)


def cell_at(soc):
    return lambda rig: rig.cells.soc.put(3, soc)


def report(signal):
    return lambda rig: rig.loop.submit(Report(signal, "a test", lasting=True))


def heat(kelvin):
    def ramp(rig):
        rig.cells.temperature_c += kelvin
        rig.cells.ambient_c += kelvin

    return ramp


def off_and(failure, **circuit):
    return lambda rig: rig.inject(failure).connect(**circuit).command("off")


def reverse(rig):
    rig.connect(load_a=10 * (rig.plant.now_s() % 20 < 10))


def silence_the_host(rig):
    for _ in range(60):
        rig.plant.sleep(0.25)


def heat_the_board(rig):
    read, trips = rig.front_end.read, frozenset({Trip.OVERHEATED})
    rig.front_end.read = lambda: (seen := read()) and replace(seen, trips=trips)


def dead_alert(rig):
    rig.front_end._alert_line.get = lambda: False


# The rig, what is done once, and what is done in every cycle.
PROVOKE = {
    Name.CELL_OVERVOLTAGE: ({}, cell_at(1.03)),
    Name.CELL_UNDERVOLTAGE: ({}, cell_at(-0.005)),
    Name.DEEP_DISCHARGE: ({"plant": {"soc_percent": 3}}, cell_at(-0.02)),
    Name.CELL_SPREAD: ({"cell": [{"number": 5, "soc_percent": 5}]}, None),
    Name.PACK_OVERVOLTAGE: (
        {
            "pack": {"limits": {"pack_max_v": 53}, "charge": {"cell_v": 4.0}},
            "plant": {"soc_percent": 99},
        },
        None,
    ),
    Name.PACK_UNDERVOLTAGE: (
        {"pack": {"limits": {"pack_min_v": 45}}, "plant": {"cell_v": 3.4}},
        None,
    ),
    Name.CHARGE_OVERCURRENT: ({}, connect(charger_a=25)),
    Name.CHARGE_ABOVE_LIMIT: ({"plant": {"ambient_c": 3}}, connect(charger_a=5)),
    Name.CHARGE_LIMIT_IGNORED: ({"plant": {"ambient_c": 3}}, connect(charger_a=5)),
    Name.DISCHARGE_OVERCURRENT: ({}, connect(load_a=25)),
    Name.SHORT_CIRCUIT: ({}, inject("short_circuit")),
    Name.CHARGE_OVERTEMPERATURE: ({"plant": {"ambient_c": 50}}, None),
    Name.CHARGE_UNDERTEMPERATURE: ({"plant": {"ambient_c": -5}}, None),
    Name.DISCHARGE_OVERTEMPERATURE: ({"plant": {"ambient_c": 65}}, None),
    Name.DISCHARGE_UNDERTEMPERATURE: ({"plant": {"ambient_c": -25}}, None),
    Name.TEMPERATURE_RISE: ({"plant": {"ambient_c": 10}}, None, heat(0.25)),
    Name.SOC_LOW: ({"plant": {"soc_percent": 4}}, None),
    Name.SOC_HIGH: ({"plant": {"soc_percent": 99}}, None),
    Name.DEAD_CELL: ({}, inject("dead_cell", cell=4)),
    Name.OPEN_SENSE_WIRE: ({}, inject("open_sense_wire", cell=6)),
    Name.SWAPPED_SENSE_WIRES: ({}, inject("swapped_sense_wires", cell=6)),
    Name.THERMISTOR_OPEN: ({}, inject("open_thermistor")),
    Name.THERMISTOR_SHORTED: ({}, inject("shorted_thermistor")),
    Name.WRONG_INPUT_MAP: ({"sensors": {"inputs": [*range(1, 13), 15]}}, None),
    Name.SHUNT_REVERSED: ({"sensors": {"shunt_reversed": True}}, None, reverse),
    Name.FROZEN_READINGS: ({}, lambda rig: rig.inject("frozen_readings").run(1).connect(load_a=10)),
    Name.CORRUPT_SAMPLE: ({}, inject("corrupt_sample")),
    Name.CHARGE_SWITCH_FAILED: ({}, off_and("charge_switch_shorted", charger_a=3)),
    Name.DISCHARGE_SWITCH_FAILED: ({}, off_and("discharge_switch_shorted", load_a=3)),
    Name.BLEED_STUCK: (SMALL, inject("bleed_stuck", cell=9)),
    Name.BLEED_INEFFECTIVE: (SMALL, inject("bleed_open", cell=3)),
    Name.CONTACTOR_WELDED: ({"pack": CONTACTOR}, off_and("contactor_welded")),
    Name.CONTACTOR_NOT_CLOSING: ({"pack": CONTACTOR}, inject("contactor_stuck_open")),
    Name.PRECHARGE_FAILED: (
        {"pack": ALL_LINES},
        lambda rig: rig.command("off").run(90).inject("short_circuit", ohm=100).command("on"),
    ),
    Name.INTERLOCK_OPEN: ({"pack": ALL_LINES}, inject("interlock_open")),
    Name.INSULATION_FAULT: ({"pack": {"gpio": {"insulation": 22}}}, inject("insulation_fault")),
    Name.LINE_FAILED: ({"pack": ALL_LINES}, inject("lines_broken")),
    Name.BUS_ERRORS: ({}, inject("bus_errors", share=0.05)),
    Name.MEASUREMENT_TIMEOUT: ({}, lambda rig: rig.connect(charger_a=5).inject("dead_bus")),
    Name.OUTPUTS_IGNORED: ({}, off_and("writes_ignored", load_a=3)),
    Name.FRONT_END_RESET: ({}, inject("chip_reset")),
    Name.SECOND_MASTER: ({}, inject("second_master")),
    Name.FRONT_END_FAULT: ({}, inject("chip_fault")),
    Name.FRONT_END_HOT: (X2, heat_the_board),
    Name.HOST_WATCHDOG: (X2, silence_the_host),
    Name.EXTERNAL_OVERRIDE: ({}, inject("alert_override")),
    Name.COUNTER_STALLED: ({}, inject("counter_stalled")),
    Name.ALERT_LINE: ({"pack": ALL_LINES}, dead_alert),
    Name.INTERNAL_ERROR: ({}, report(s.SAFETY_TASK_FAILED)),
    Name.TASK_ERROR: ({}, report(s.TASK_FAILED)),
    Name.OVERRUN: ({}, report(s.OVERRUN)),
    Name.STORAGE_FAILED: ({}, report(s.STORAGE_FAILED)),
    Name.LINK_FAILED: ({}, report(s.LINK_FAILED)),
    Name.CLOCK_JUMP: ({}, report(s.CLOCK_JUMPED)),
    Name.HOST_SHUTDOWN: ({}, report(s.PARKING)),
}


class Watched(Rig):
    feed = None

    def _publish(self, snapshot):
        super()._publish(snapshot)
        self.feed = self.feed or Feed(self.pack, self.plant.now_s, self.plant.now_s, {})
        self.feed.publish(snapshot, self.loop.submit)


def provoke(name):
    options, once, *always = PROVOKE[name]
    rig = Watched(**options).run(12)
    if once:
        once(rig)
    for _ in rig.cycles(6000 if options is SMALL else 600):
        if name in rig.active:
            return rig.run(1)
        for act in always:
            act(rig)
    raise AssertionError(f"only {rig.active} came")


@pytest.mark.parametrize("name", Name)
def test_the_headline_says_what_the_pack_really_does(name):
    rig = provoke(name)
    status, conducts = rig.feed.status(), rig.plant.conducts
    level, text, advice = summary(status)
    if name == Name.SOC_HIGH:
        assert (level, conducts) == ("ok", (True, True))
        return
    # Where several faults come together, it names one that is at least as bad.
    (fault,) = [fault for fault in status["faults"] if fault["name"] == name]
    assert any(what_of(f) in text for f in status["faults"] if f["blocks"] or not fault["blocks"])
    assert level == ("fault" if any(f["blocks"] for f in status["faults"]) else "warning")
    if "may still be closed" in text or "needs you now" in text:
        assert re.search("Turn .*charger|Keep away|Do not touch", advice)
    elif "is working" in text:
        assert conducts == (True, True)
    else:
        stopped = [bool(re.search(rf"\b{way}\b", text)) for way in WAYS]
        looking = status["charge_reasons"] == ["load_check"]
        assert stopped == [not (conducts.charge or looking), not conducts.discharge]


def test_a_dead_bus_is_not_called_stopped_while_the_charge_flows():
    rig = provoke(Name.MEASUREMENT_TIMEOUT).run(10)
    _, text, advice = summary(rig.feed.status())
    assert rig.plant.current_a == pytest.approx(5)
    assert text == "The switches may still be closed, because the BMS cannot read the cells."
    assert advice.startswith("Turn the charger and the loads off.")


def test_a_bad_joint_comes_before_a_low_charge():
    status = provoke(Name.SOC_LOW).feed.status()
    status["cell_findings"] = [{"cell": 2, "cause": "capacity"}, {"cell": 7, "cause": "resistance"}]
    assert "cell 7 has far more resistance" in summary(status).text


@pytest.mark.parametrize(("soc", "level"), [(55, "warning"), (None, "warning"), (99, "ok")])
def test_a_high_cell_that_ends_the_charge_is_news_unless_the_pack_is_full(soc, level):
    rig = Rig("direct").run(60)
    feed = Feed(rig.pack, rig.plant.now_s, rig.plant.now_s, {})
    feed.publish(rig.last, rig.loop.submit)
    status = feed.status() | {"soc": soc}
    status["limits"]["charge"] |= {"current_a": 0.0, "reason": "cell_voltage"}
    assert summary(status).level == level
