"""Active balancing in the whole loop."""

import pytest

from bms.errors import InputError
from bms.loop import ControlLoop
from hal.errors import HardwareError
from hal.front_end import MovesCharge, Transfer
from sim_backend.direct import DirectFrontEnd
from tests.support import Rig, make_pack

ACTIVE = {"method": "neighbour"}


def transferring(**tables):
    pack = make_pack(series=4, balancing=ACTIVE, **tables)
    rig = Rig("direct", pack, plant={"soc_percent": 90}, cell=[{"number": 2, "soc_percent": 96}])
    rig.run_until(lambda: rig.plant.device.transfers, 10)
    return rig


def test_a_converter_delivers_its_efficiency_and_the_count_follows():
    rig = transferring()
    cells, before_ah = rig.cells, rig.plant.bled_ah.copy()
    rig.run(10)
    given_wh = (rig.plant.bled_ah - before_ah) * cells.voltage_v
    assert rig.last.balancing.transfers >= {(1, 0), (1, 2)}
    assert given_wh[0] == pytest.approx(-0.82 * 0.68 * cells.voltage_v[1] * 10 / 3600, rel=0.002)
    rig.run(600)
    assert rig.memory.socs.value == pytest.approx(cells.soc, abs=0.004)
    assert cells.soc[1] < 0.945


@pytest.mark.parametrize(
    ("failure", "within_s"),
    [
        ("dead_cell", 0.5),
        ("shorted_cell", 0.5),
        ("open_thermistor", 0.5),
        ("shorted_thermistor", 0.5),
        ("chip_reset", 0.5),
        ("chip_fault", 0.5),
        ("alert_override", 0.5),
        ("counter_stalled", 0.5),
        ("open_sense_wire", 5),
    ],
)
def test_a_failure_ends_the_transfers_for_as_long_as_it_lasts(failure, within_s):
    rig = transferring().inject(failure, cell=2).run(within_s)
    lasts_s = 3 if failure == "chip_reset" else 60
    assert not any(rig.plant.device.transfers for _ in rig.cycles(lasts_s))


def test_a_fault_against_charging_ends_them_too():
    rig = transferring(limits={"charge_max_a": 1.0, "retries": 0}).connect(charger_a=1.5).run(2)
    assert rig.blocking == {"charge_overcurrent"}
    assert not any(rig.plant.device.transfers for _ in rig.cycles(60))


def test_they_go_on_under_over_voltage_which_they_cure():
    rig = transferring()
    rig.cells.soc[1] = 1.03
    rig.run(5)
    assert rig.blocking == {"cell_overvoltage"}
    rig.run_until(lambda: (1, 0) in rig.plant.device.transfers, 30)


@pytest.mark.parametrize("way_out", ["off", "stop", "exception"])
def test_every_way_out_ends_them(way_out, monkeypatch):
    rig = transferring()
    if way_out == "off":
        rig.command("off")
    elif way_out == "stop":
        rig.loop.stop(rig.plant.now_s())
    else:
        monkeypatch.setattr(rig.front_end, "read", lambda: 1 / 0)
    assert not any(rig.plant.device.transfers for _ in rig.cycles(60))


def test_the_chip_cannot_do_it_and_the_settings_say_so():
    chip = Rig("emulated")
    assert not isinstance(chip.front_end, MovesCharge)
    with pytest.raises(InputError, match=r'"neighbour" moves charge.*bq76940 cannot'):
        make_pack(afe={"shunt_mohm": 1.0}, balancing=ACTIVE)
    with pytest.raises(HardwareError, match="cannot move charge"):
        ControlLoop(make_pack(balancing=ACTIVE), chip.front_end, print)


@pytest.mark.parametrize("pairs", [[(0, 2)], [(2, 3)], [(5, 6)], [(-1, 0)], [(0, 1), (1, 0)]])
def test_the_front_end_refuses_what_no_converter_can_do(pairs):
    with pytest.raises(ValueError, match="cells"):
        DirectFrontEnd(6, strings=2).set_transfers(frozenset(Transfer(*pair) for pair in pairs))


def test_a_converter_too_strong_for_the_cells_is_refused():
    with pytest.raises(InputError, match=r"transfer_a = 0\.68 from both sides.*Lower it to 0\.5"):
        make_pack(capacity_ah=1, balancing=ACTIVE | {"transfer_a": 0.68})
    assert make_pack(capacity_ah=1, balancing=ACTIVE).balancing.transfer_a == 0.5


@pytest.mark.parametrize("cycle_s", [0.25, 60])
def test_frozen_readings_overcharge_no_receiver(cycle_s):
    pack, low = (
        make_pack(series=4, capacity_ah=3, balancing=ACTIVE),
        {"number": 2, "soc_percent": 99},
    )
    rig = Rig("direct", pack, cycle_s=cycle_s, plant={"soc_percent": 100}, cell=[low])
    rig.run(cycle_s).inject("frozen_readings")
    assert max(rig.cells.voltage_v.max() for _ in rig.cycles(1200)) < 4.25
