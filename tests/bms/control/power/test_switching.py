from bms.control.power.switching import Switch
from bms.control.protection import Protection


def test_a_switch_starts_open_and_closes_on_the_first_valid_sample():
    switch = Switch("charge", None)
    states = [(switch.closed, switch.reasons)]
    for current_a in (None, 0.0, None):
        switch.decide(0, Protection([]), {}, current_a)
        states.append((switch.closed, switch.reasons))
    assert states == [(False, ()), (False, ("no_measurement",)), (True, ()), (True, ())]
