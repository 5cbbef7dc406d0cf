from bms.safety import Protection
from bms.safety.fet import Fet


def test_a_switch_starts_open_and_closes_on_the_first_valid_sample():
    switch = Fet("charge", None)
    states = [(switch.closed, switch.reasons)]
    for current_a in (None, 0.0, None):
        switch.decide(0, Protection([]), {}, current_a)
        states.append((switch.closed, switch.reasons))
    assert states == [(False, ("boot",)), (False, ("no_measurement",)), (True, ()), (True, ())]
