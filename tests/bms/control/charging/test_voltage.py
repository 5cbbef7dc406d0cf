"""The charge voltage, against chargers that obey only it or nothing. Five cells, up to 4.055 V."""

import pytest

from bms.control.charging.voltage import ChargeVoltage
from hal.front_end import Switches
from tests.support import make_pack, measure

STAGE_V = 20.25


class Charge:
    def __init__(self, limit_a=0.0, series=5):
        self.voltage = ChargeVoltage(make_pack(series=series, charge={"cell_v": 4.05}))
        self.limit_a, self.series = limit_a, series
        self.sent_v = self.voltage.sent(4.05 * series, limit_a, False)[0]

    def hold(self, seconds, others_v, highest_v, current_a, dt_s=10, **more):
        """The cells rest 10 mV lower for each amp."""
        seen = measure([others_v] * (self.series - 1) + [highest_v], current_a, **more)
        for _ in range(seconds // dt_s):
            self.voltage.update(dt_s, seen, seen.cell_v - 0.01 * current_a, 4.055)
            self.sent_v = self.voltage.sent(4.05 * self.series, self.limit_a, False)[0]
        return self.sent_v


def stopped():
    charge = Charge(0.5)
    charge.hold(10, 4.03, 4.07, 2.0)
    return charge


def test_the_step_that_took_a_cell_too_far_is_not_tried_again_that_day():
    charge = stopped()
    stopped_v = charge.sent_v
    assert charge.hold(11 * 3600, 4.012, 4.04, 0.0, dt_s=600) == stopped_v < 20.2


def test_nor_later_while_the_cell_has_no_room_for_it():
    charge = stopped()
    stopped_v = charge.sent_v
    assert charge.hold(48 * 3600, 4.012, 4.04, 0.0, dt_s=600) == stopped_v


def test_far_below_there_it_keeps_up_with_a_pack_that_leaves_its_lower_knee():
    charge = stopped()
    charge.limit_a = 5.0
    assert charge.hold(10, 3.0, 4.0, 2.0) < 16.5
    assert charge.hold(120, 3.4, 3.8, 2.0) > 4 * 3.4 + 3.8


def test_cells_that_have_become_level_regain_their_voltage():
    assert stopped().hold(13 * 3600, 4.018, 4.018, 0.0, dt_s=600) == STAGE_V


def test_a_pack_that_is_drawn_down_after_a_stop_regains_it_within_minutes():
    assert stopped().hold(120, 3.98, 4.0, -3.0) == STAGE_V


def test_it_falls_until_a_charger_that_reads_low_stops():
    charge = Charge()
    asked_v = [charge.hold(10, 4.07, 4.07, 1.0) for _ in range(12)]
    assert asked_v == sorted(asked_v, reverse=True)
    assert asked_v[-1] < STAGE_V - 0.1


def test_it_does_not_follow_a_pack_down_that_a_small_current_exports():
    charge = Charge(0.5)
    charge.hold(600, 3.99, 4.05, -1.0)
    before_v = charge.sent_v
    assert charge.hold(3600, 3.95, 4.045, -0.05) == before_v


def test_what_another_charger_has_put_in_is_left_there_once_it_has_ended():
    charge = Charge()
    charge.hold(10, 4.0, 4.0, 0.0)
    assert charge.hold(600, 4.16, 4.16, 1.0) < 5 * 4.1
    assert charge.hold(600, 4.15, 4.15, 0.0) == pytest.approx(5 * 4.15)


def test_so_is_a_pack_that_is_overfull_at_the_start_until_a_load_has_used_it():
    charge = Charge(0.5)
    charge.hold(10, 4.15, 4.15, 0.0, switches=Switches(False, False))
    assert charge.hold(60, 4.14, 4.14, -1.0) > 5 * 4.15
    assert charge.hold(60, 3.95, 3.95, -1.0) == STAGE_V


# The generic curve has 3.34 V at 90 %, and the over-voltage limit is 3.65 V.
@pytest.mark.parametrize(
    ("series", "stage_v", "cell_v", "discharge", "sent_v"),
    [
        (4, 3.42, 3.24, False, 4 * 3.34 + 0.7),
        (4, 3.42, 3.24, True, 4 * 3.42),
        (4, 3.42, 3.345, False, 4 * 3.42),
        (4, 3.3, 3.24, False, 4 * 3.3 + 0.7),
        (16, 3.42, 3.24, False, 16 * 3.42),
    ],
)
def test_a_body_diode_does_not_keep_a_small_pack_low(series, stage_v, cell_v, discharge, sent_v):
    voltage = ChargeVoltage(make_pack("generic-lfp", series))
    seen = measure([cell_v] * series, switches=Switches(True, discharge))
    for _ in range(10):
        voltage.update(10, seen, seen.cell_v, 3.6)
        asked_v, _ = voltage.sent(series * stage_v, 5.0, False)
    assert asked_v == pytest.approx(sent_v)


def test_lfp_that_is_exported_each_time_its_voltage_falls_is_left_at_the_lower_step():
    voltage = ChargeVoltage(make_pack("generic-lfp", 7))
    leading, level = measure([3.33] * 6 + [3.445], 2.0), measure([3.32] * 6 + [3.36], -2.0)
    sent_v = []
    for seen in [level, leading] * 4:
        for _ in range(4):
            voltage.update(10, seen, seen.cell_v - 0.002 * seen.current_a, 3.6)
            asked_v, _ = voltage.sent(7 * 3.5, 5.0, False)
        sent_v.append(asked_v)
    assert sent_v[2] > sent_v[1] + 0.1
    assert sent_v[3:] == pytest.approx([sent_v[3]] * 5, abs=0.02)
