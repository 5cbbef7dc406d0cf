"""A live run that turns its host off, on the emulated board in simulated time."""

import pytest

from bms.service import run
from bms.service.backend import Backend
from bms.storage import state_dir
from bms.storage.recovery import recall
from bms.trace.tape import Tape
from hal.lines import Lines, Output
from tests.support import Rig

PACK = {
    "pack": {"cell": "generic-nmc", "series": 13, "capacity_ah": 3, "host_draw_w": 5},
    "gpio": {"host_off": 21},
}


def test_the_line_is_raised_only_once_the_chip_is_shipped_and_the_state_saved(
    bms, tmp_path, monkeypatch
):
    rig, found = Rig(pack=PACK, plant={"cell": "lg-mj1", "cell_v": 2.7}), []

    class Line:
        def set(self, active):
            if active:
                memory, _ = recall(tmp_path / state_dir.DATABASE, rig.pack)
                found.append((rig.chip.answers, [fault.name for fault in memory.latches.faults]))

    board = Backend(
        rig.pack,
        rig.front_end,
        Lines({Output.HOST_OFF: Line()}),
        rig.plant,
        3,
        Tape(rig.plant),
        None,
    )
    monkeypatch.setattr(run, "on_the_board", lambda *_: board)
    result = bms("run", "example-13s", "--state-dir", tmp_path, "--duration", 600)
    assert found == [(False, ["cell_undervoltage"])]
    assert rig.plant.now_s() == pytest.approx(30 + 60, abs=10)
    # The supply has stayed, so systemd is to start it again.
    assert (result.status, "has not cut the supply" in result.err) == (1, True)
