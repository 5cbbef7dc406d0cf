"""A real process on a disk that fails it."""

import resource
import subprocess
import threading
from contextlib import contextmanager

import pytest

from bms.service import run, service
from bms.storage import lock_file
from bms.storage.recovery import recall
from tests.bms.service.test_operate import status
from tests.bms.storage.test_recovery import PACK, WAL, flip, killed, rig  # noqa: F401
from tests.support import BMS, wait_for

RUN = ("run", "example-13s", "--sim", "live", "--state-dir")


@contextmanager
def limited(bms, folder, most_bytes):
    """As under `ulimit -f`, with its output in a file."""

    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (most_bytes, resource.RLIM_INFINITY))

    with (
        folder.with_name("output").open("w") as file,
        subprocess.Popen(
            [*BMS, *RUN, folder], stdout=file, stderr=file, preexec_fn=limit
        ) as process,
    ):
        try:
            wait_for(lambda: process.poll() is not None or status(bms, folder).get("soc"))
            assert process.poll() is None
            yield process
        finally:
            process.kill()


def test_a_damaged_log_is_told_on_stderr_and_in_the_event_log(rig, bms, monkeypatch):  # noqa: F811
    monkeypatch.setattr(run, "catch_signals", list)
    folder = killed(rig)
    flip(folder / WAL, 100)
    result = bms(*RUN, folder, "--duration", 0.001)
    assert f"{WAL} is damaged" in result.err
    assert "charge_overcurrent is still locked" in result.out
    assert f"{WAL} is damaged" in bms("events", "--state-dir", folder).out
    assert "is damaged" not in bms(*RUN, folder, "--duration", 0.001).err


def test_after_a_crash_it_starts_where_nothing_can_be_written(rig, bms):  # noqa: F811
    folder = killed(rig, ["state-locks.json"])
    with limited(bms, folder, 0):
        faults = {fault["name"]: fault["locked"] for fault in status(bms, folder)["faults"]}
        assert (faults["charge_overcurrent"], faults["storage_failed"]) == (True, False)
        # This hold is on the disk already.
        assert bms("off", "example-13s", "--state-dir", folder).status == 0
        for command in ("on", "clear"):
            assert "a restart may undo it" in bms(command, "--state-dir", folder).out


@pytest.mark.long
def test_off_and_ship_promise_only_a_hold_that_is_saved(bms, tmp_path):
    folder = tmp_path / "state"
    with limited(bms, folder, 0):
        for command in ("off", "ship"):
            result = bms(command, "example-13s", "--state-dir", folder)
            assert (result.status, result.out) == (1, "")
            assert "the hold could not be saved" in result.err
    # Room for the copy of the locks, but for no database.
    with limited(bms, folder, 4096):
        assert bms("off", "example-13s", "--state-dir", folder).status == 0
    assert list(recall(folder / "state.db", PACK)[0].latches.holds) == ["operator"]


def test_nor_one_that_a_hung_disk_has_not_taken(bms, tmp_path, monkeypatch):
    stop, back = [], threading.Event()
    monkeypatch.setattr(run, "catch_signals", lambda: stop)
    monkeypatch.setattr(service, "_SAVE_S", 0.1)
    monkeypatch.setattr(lock_file, "write", lambda *_: back.wait())
    view = type("View", (), {"wants": lambda *_: False, "show": None, "close": lambda _: None})
    arguments = ("example-13s", "live", tmp_path, None, 60, lambda *_: view())
    thread = threading.Thread(target=run.run_live, args=arguments)
    thread.start()
    try:
        wait_for(lambda: status(bms, tmp_path))
        result = bms("off", "example-13s", "--state-dir", tmp_path)
    finally:
        stop.append(True)
        back.set()
        thread.join()
    assert (result.status, "the disk does not answer" in result.err) == (1, True)
