"""No one damaged file unlocks a pack, and a start says what it found."""

import errno
import json
import os
import random
import shutil

import pytest

from bms.control.memory import Memory
from bms.diagnostics import Evidence, Stillness
from bms.errors import InputError
from bms.storage import database, lock_file
from bms.storage.lock_keeper import LockKeeper
from bms.storage.recovery import recall
from bms.storage.saved_state import encode_locks
from tests.bms.storage.test_recorder import Recorded, executing
from tests.support import make_pack

PACK = make_pack()
DB, WAL, SHM, LOCKS = "state.db", "state.db-wal", "state.db-shm", "state-locks.json"
FRAME = 24 + 4096
BOTH_KEPT = (["charge_overcurrent"], ["operator"])


@pytest.fixture
def rig(tmp_path):
    """Locked, and then held off in its last commit."""
    (tmp_path / "live").mkdir()
    rig = Recorded(tmp_path / "live" / DB, {"limits": {"retries": 0}})
    rig.connect(charger_a=25).run(3).connect().run(15).command("off").run(0.25)
    yield rig
    rig.recorder._writer.close()


def killed(rig, without=()):
    """A copy of its folder, as `kill -9` would leave it."""
    folder = rig.path.parent.with_name("killed")
    shutil.rmtree(folder, ignore_errors=True)
    return shutil.copytree(rig.path.parent, folder, ignore=lambda *_: without)


def start(folder):
    memory, note = recall(folder / DB, PACK)
    faults, holds = memory.latches.faults, memory.latches.holds
    return ([fault.name for fault in faults if fault.locked], list(holds)), note


def flip(path, offset, bit=0):
    content = bytearray(path.read_bytes())
    content[offset] ^= 1 << bit
    path.write_bytes(content)


def full(*arguments):
    raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))


@pytest.mark.parametrize("without", [(), (SHM,)])
def test_a_flipped_bit_anywhere_in_the_log_is_named_and_loses_no_lock(rig, without):
    size, rng = rig.path.with_name(WAL).stat().st_size, random.Random(0)
    whole = encode_locks(recall(killed(rig) / DB, PACK)[0])
    assert start(killed(rig))[0] == BOTH_KEPT
    headers = [*range(0, 56, 4), *range(size - FRAME, size - FRAME + 24, 4)]
    for offset in (*headers, 100, size - 1, *rng.sample(range(size), 8)):
        folder = killed(rig, without)
        flip(folder / WAL, offset, rng.randrange(8))
        memory, note = recall(folder / DB, PACK)
        assert encode_locks(memory) == whole, offset
        assert f"{WAL} is damaged" in note, offset


@pytest.mark.parametrize("without", [(), (SHM,)])
@pytest.mark.parametrize("size", [None, 0, 20, 32, 32 + 3 * FRAME, -FRAME, -1])
def test_so_is_a_log_that_is_cut_short_or_deleted(rig, size, without):
    folder = killed(rig, without)
    log = folder / WAL
    log.unlink() if size is None else log.write_bytes(log.read_bytes()[:size])
    kept, note = start(folder)
    assert (kept, f"{WAL} is damaged" in note) == (BOTH_KEPT, True)


@pytest.mark.parametrize(("without", "frames"), [((), 0), ((SHM,), 6)])
def test_the_loss_of_ordinary_saves_is_named_once_and_the_log_is_kept(rig, without, frames):
    folder = killed(rig.run(300), without)
    flip(folder / WAL, -1 - frames * FRAME)
    found = (folder / WAL).read_bytes()
    assert "is kept as state-damaged-1.db-wal" in start(folder)[1]
    assert (folder / "state-damaged-1.db-wal").read_bytes() == found
    assert "is damaged" not in start(folder)[1]


@pytest.mark.parametrize("tear", [lambda log: log[:-100], lambda log: log[:-512] + b"\xff" * 512])
def test_a_commit_that_a_power_cut_tore_is_no_damage(rig, monkeypatch, tear):
    index = rig.path.with_name(SHM).read_bytes()
    monkeypatch.setattr(LockKeeper, "after_commit", lambda _: None)
    folder = killed(rig.command("on").run(0.25))
    (folder / SHM).write_bytes(index)
    (folder / WAL).write_bytes(tear((folder / WAL).read_bytes()))
    kept, note = start(folder)
    assert (kept, "is damaged" in note) == ((["charge_overcurrent"], []), False)


def test_frames_left_over_from_before_a_checkpoint_are_no_damage(rig):
    rig.sql("PRAGMA wal_checkpoint(RESTART)")
    kept, note = start(killed(rig.run(50)))
    assert (kept, "is damaged" in note) == (BOTH_KEPT, False)


@pytest.mark.parametrize("name", [DB, WAL, LOCKS])
def test_what_was_cleared_does_not_come_back(rig, name):
    rig.sql("PRAGMA wal_checkpoint(TRUNCATE)")
    folder = killed(rig.command("clear").command("on").run(1))
    (folder / name).write_bytes(b"")
    kept, note = start(folder)
    assert (kept, f"{name} is damaged" in note) == (([], []), True)


def test_a_copy_that_cannot_be_written_warns_and_the_database_wins(rig, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(lock_file, "write", full)
        rig.command("clear").command("on").run(1)
        assert "storage_failed" in rig.active
        assert start(killed(rig))[0] == ([], [])
    assert start(killed(rig.run(50), (DB,)))[0] == ([], [])


def test_a_database_that_cannot_be_written_loses_to_the_copy_at_once(rig, monkeypatch):
    monkeypatch.setattr(database.Writer, "write", full)
    rig.command("on").run(1).command("clear").run(0.25)
    kept, note = start(killed(rig))
    assert (kept, "is damaged" in note) == (([], []), False)


@pytest.mark.parametrize("without", [(), (LOCKS,)])
@pytest.mark.parametrize("size", [0, 1])
def test_an_empty_database_is_set_aside_with_its_log_and_loses_no_lock(rig, bms, size, without):
    folder = killed(rig, without)
    log = (folder / WAL).read_bytes()
    (folder / DB).write_bytes(bytes(size))
    assert bms("events", "--state-dir", folder).status == 1
    kept, note = start(folder)
    assert (kept, "is kept as state-damaged-1.db" in note) == (BOTH_KEPT, True)
    assert (folder / "state-damaged-1.db-wal").read_bytes() == log
    # As after a start that failed before its first save.
    assert start(folder)[0] == BOTH_KEPT


@pytest.mark.parametrize("word", [b'"operator"', b'"charge_overcurrent"', b'"holds"', b'"serial"'])
def test_a_flipped_bit_that_sqlite_cannot_see_changes_no_lock(rig, word):
    folder = killed(rig.stop())
    content = (folder / DB).read_bytes()
    assert word in content
    (folder / DB).write_bytes(content.replace(word, word[:2] + bytes([word[2] ^ 1]) + word[3:]))
    assert start(folder)[0] == BOTH_KEPT


def test_a_flipped_bit_anywhere_in_the_copy_changes_no_lock(rig):
    folder = killed(rig.stop())
    for offset in range(0, (folder / LOCKS).stat().st_size, 11):
        flip(folder / LOCKS, offset, 1)
        kept, note = start(folder)
        assert (kept, f"{LOCKS} is damaged" in note) == (BOTH_KEPT, True), offset
        flip(folder / LOCKS, offset, 1)


def test_a_database_that_is_missing_or_unreadable_leaves_the_copy(rig):
    folder = killed(rig.stop(), (DB,))
    kept, note = start(folder)
    assert (kept, f"{DB} is missing" in note) == (BOTH_KEPT, True)
    (folder / DB).mkdir()
    kept, note = start(folder)
    assert (kept, "cannot be read" in note) == (BOTH_KEPT, True)


def test_a_run_goes_on_from_the_newer_serial(rig):
    old = rig.path.with_name(LOCKS).read_bytes()
    rig.stop()
    rig.path.with_name(LOCKS).unlink()
    rig.start()
    folder = killed(rig.run(1).command("on").run(1))
    (folder / LOCKS).write_bytes(old)
    assert start(folder)[0] == (["charge_overcurrent"], [])


def test_after_a_release_that_keeps_no_copy_the_locks_of_both_apply(rig):
    folder = killed(rig.stop())
    state = database.read_state(folder / DB) | {"locked": [], "holds": {"mqtt": ["charge"]}}
    del state["serial"]
    executing(f"UPDATE state SET json = '{json.dumps(state)}'")(folder / DB)
    assert start(folder)[0] == (["charge_overcurrent"], ["mqtt", "operator"])


def test_a_copy_of_a_later_release_is_refused(tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(lock_file, "FORMAT", 2)
        lock_file.write(tmp_path, lock_file.Copy(1, True, {}))
    with pytest.raises(InputError, match="Upgrade"):
        start(tmp_path)


def test_a_working_pack_does_not_write_the_copy(tmp_path, monkeypatch):
    rig = Recorded(tmp_path / DB, cycle_s=1.0, sensors={"voltage_noise_v": 0.001}).run(10)
    writes = []
    monkeypatch.setattr(lock_file, "write", lambda *arguments: writes.append(arguments))
    rig.connect(load_a=8).run(400).connect(charger_a=4).run(400).connect().run(200).stop()
    assert writes == []


def test_a_verdict_is_copied(tmp_path):
    keeper, frozen = LockKeeper(tmp_path / DB), Evidence(stillness=Stillness((7,), frozen=True))
    for memory in (Memory(), Memory(evidence=frozen)):
        keeper.take(memory)
        keeper.before_commit()
    assert recall(tmp_path / DB, PACK)[0].evidence == frozen
