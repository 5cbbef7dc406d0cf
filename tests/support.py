"""Builders that many tests share."""

import csv
import json
import os
import sys
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest

from bms.control.commands import BY_NAME
from bms.control.tasks import CYCLE_S
from bms.settings.pack_file import build_pack
from bms.settings.scenario import build_scenario
from bms.settings.steps import Inject
from bms.simulation import injection
from bms.simulation.simulator import build_simulator
from hal.front_end import BOTH_CLOSED, Measurement, Protections

ROOT = Path(__file__).parents[1]
BMS = [sys.executable, "-m", "bms"]

# TI's design example, for a 5 mΩ shunt.
TI_EXAMPLE = Protections(4.30, 2.0, 2.50, 4.0, 15.0, 0.32, 25.0, 100e-6)

_PINS = (
    "boot alert contactor precharge contactor_feedback interlock heater fan led buzzer heartbeat"
)
ALL_LINES = {
    "gpio": {name: pin for pin, name in enumerate(_PINS.split(), 9)},
    "precharge": {"resistor_ohm": 33},
}


def unavailable(reason):
    if os.environ.get("CI") == "true":
        pytest.fail(reason)
    pytest.skip(reason)


def wait_for(condition, within_s=60):
    """The limit only keeps a broken test from hanging."""
    deadline_s = time.monotonic() + within_s
    while not (result := condition()):
        assert time.monotonic() < deadline_s
        time.sleep(0.05)
    return result


def run_until(loop, clock, done):
    for due_s in loop.cycles(clock):
        if done():
            return
        clock.sleep(max(due_s - clock.now_s(), 0.0))


@dataclass
class Result:
    status: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)


def read_rows(path):
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


def make_pack(cell="generic-nmc", series=13, capacity_ah=10, strings=1, **tables):
    """10 Ah, so 1C is 10 A and over-current is 20 A."""
    layout = {"cell": cell, "series": series, "capacity_ah": capacity_ah, "strings": strings}
    return build_pack({"pack": layout, **tables}, "pack.toml")


def measure(cell_v, current_a=0.0, temperature_c=(25.0,), switches=BOTH_CLOSED, **more):
    return Measurement(np.array(cell_v, float), current_a, temperature_c, switches, **more)


class Rig:
    """The whole BMS on the simulator, for tests that reach inside it. Others use `Bench`."""

    def __init__(self, kind="emulated", pack=None, quirks=None, cycle_s=CYCLE_S, **scenario):
        afe = {"shunt_mohm": 2.0, "thermistors": [1, 2, 3]}
        self.pack = pack if pack and not isinstance(pack, dict) else None
        self.pack = self.pack or make_pack(**{"afe": afe, **(pack or {})})
        scenario = build_scenario(scenario, "test", Path())
        board = self.pack.afe if kind == "emulated" else None
        self.simulator = build_simulator(scenario, self.pack, board, quirks)
        self.plant, board = self.simulator.plant, self.simulator.board
        self.chip = board and board.chips[0]
        self.failures, self.panel = self.plant.failures, self.plant.panel
        self.cells, self.front_end = self.plant.cells, self.simulator.front_end
        self.cycle_s = cycle_s
        self.events = []
        self.last = self.memory = None
        self.start()

    def start(self, memory=None):
        self.simulator.front_end = self.front_end
        self.loop = self.simulator.host(memory, self._publish).loop
        self.loop.start()

    def _publish(self, snapshot):
        self.last = snapshot
        self.events += snapshot.events
        self.memory = snapshot.memory or self.memory

    def cycles(self, seconds):
        for _ in range(round(seconds / self.cycle_s)):
            self.plant.sleep(self.cycle_s)
            self.loop.cycle(self.plant.now_s())
            yield self.last

    def run(self, seconds):
        for _ in self.cycles(seconds):
            pass
        return self

    def run_until(self, condition, within_s):
        """Returns how long it took."""
        start_s = self.plant.now_s()
        for _ in self.cycles(within_s):
            if condition():
                return self.plant.now_s() - start_s
        raise AssertionError(f"not within {within_s} s; the faults are {self.last.faults}")

    def connect(self, **circuit):
        nothing = {"load_a": 0.0, "charger_a": 0.0}
        self.plant.circuit = self.plant.circuit._replace(**nothing | circuit)
        return self

    def set_temperature(self, celsius):
        self.cells.ambient_c = celsius
        self.cells.soak()
        return self

    def inject(self, fault, **where):
        injection.inject(self.simulator, Inject(do="inject", fault=fault, **where))
        return self

    def command(self, name):
        assert self.loop.submit(BY_NAME[name])
        return self

    def repair(self):
        injection.repair(self.simulator)
        return self

    @property
    def switches(self):
        """The true ones, as (charge, discharge)."""
        return self.plant.device.switches.charge, self.plant.device.switches.discharge

    @property
    def bleeding(self):
        return self.plant.device.bleeding

    @property
    def blocking(self):
        return {fault.name for fault in self.last.faults if fault.blocks}

    @property
    def active(self):
        return {fault.name for fault in self.last.faults}

    @property
    def raised(self):
        """Every blocking fault so far."""
        return [event.text for event in self.events if event.kind == "fault" and event.fault.blocks]
