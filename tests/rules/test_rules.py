"""The seven rules under mixed loads, temperatures, failures, commands and restarts."""

import pytest
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, rule

from tests.rules import runs
from tests.rules.world import FAILURES, QUIRKS, SERIES, RuleBrokenError, Setup, World

CELLS = st.integers(0, SERIES - 1)
WAITS = st.sampled_from(runs.WAITS_S)


class Machine(RuleBasedStateMachine):
    """The referee runs in every cycle of every wait, and raises when a rule is broken."""

    world = None

    @initialize(
        setup=st.builds(
            Setup,
            kind=st.sampled_from(["direct", "emulated"]),
            lines=st.booleans(),
            bypass=st.booleans(),
            crc=st.booleans(),
            quirks=st.frozensets(st.sampled_from(QUIRKS)),
            soc_percent=st.sampled_from(runs.START_SOCS),
            seed=st.integers(0, 100),
        )
    )
    def build(self, setup):
        self.world = World(setup)
        self.world.wait(0.25)

    @rule(amps=st.sampled_from(runs.CURRENTS_A), volts=st.sampled_from([4.2, 4.4]), seconds=WAITS)
    def connect(self, amps, volts, seconds):
        self.world.connect(amps, volts)
        self.world.wait(seconds)

    @rule(celsius=st.sampled_from(runs.TEMPERATURES_C), seconds=WAITS)
    def set_temperature(self, celsius, seconds):
        self.world.set_temperature(celsius)
        self.world.wait(seconds)

    @rule(cell=CELLS, soc=st.sampled_from(runs.CELL_SOCS), seconds=WAITS)
    def move_cell(self, cell, soc, seconds):
        self.world.move_cell(cell, soc)
        self.world.wait(seconds)

    @rule(failure=st.sampled_from(FAILURES), cell=CELLS, seconds=WAITS)
    def inject(self, failure, cell, seconds):
        self.world.inject(failure, cell)
        self.world.wait(seconds)

    @rule(seconds=WAITS)
    def repair(self, seconds):
        self.world.repair()
        self.world.wait(seconds)

    @rule(name=st.sampled_from(["clear", "off", "on"]))
    def command(self, name):
        self.world.command(name)

    @rule(killed=st.booleans(), seconds=WAITS)
    def restart(self, killed, seconds):
        self.world.restart(killed)
        self.world.wait(seconds)

    @rule(safety=st.booleans())
    def raise_in(self, safety):
        self.world.raise_in(safety)

    def teardown(self):
        if self.world:
            self.world.recover()


TestTheRules = Machine.TestCase
TestTheRules.settings = settings(max_examples=100, stateful_step_count=12)


@pytest.mark.parametrize(
    "fault",
    [
        "cell_overvoltage",
        "cell_undervoltage",
        "charge_overcurrent",
        "charge_undertemperature",
        "discharge_overtemperature",
        "measurement_timeout",
        "thermistor_open",
    ],
)
def test_the_rules_notice_a_missing_protection(fault):
    with runs.removed(fault), pytest.raises(RuleBrokenError):
        list(map(runs.play, range(200)))
