"""No output takes the place of a BMS's state."""

import shutil
from pathlib import Path

import pytest

from bms.service import run
from bms.storage import state_dir
from tests.support import ROOT

SAMPLES = ROOT / "tests" / "formats" / "1"
RUN = "run example-13s --sim demo --duration 0.001"
KNOWING = [f"{c} --state-dir state --out" for c in (RUN, "history", "events --export 1")]
OTHERS = ["sim demo --out", "sim demo --report", "sim demo --save", "sim demo --junit"]
OTHERS += ["report run.csv --out", "replay run.csv --cell generic-nmc --out", "fit run.csv --out"]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(run, "catch_signals", list)
    Path("state").mkdir()
    for name in ("state.db", "state-locks.json", "wiring.json"):
        shutil.copy(SAMPLES / name, "state")
    shutil.copy(SAMPLES / "run.csv", ".")
    shutil.copy(SAMPLES / "state.db", "backup")
    Path("soft").symlink_to("state/state.db")
    Path("dangling").symlink_to("state/state.db-wal")
    Path("alias").symlink_to("state")
    Path("hard").hardlink_to("state/state-locks.json")


def refused(bms, command, out):
    def files():
        return {path: path.is_file() and path.read_bytes() for path in Path().rglob("*")}

    before, result = files(), bms(*command.split(), out)
    return result.status == 2 and f"{out}: this is" in result.err and files() == before


@pytest.mark.parametrize("command", KNOWING)
def test_no_name_for_a_file_of_the_folder_is_taken(bms, command):
    names = ["state.db", "state.db-shm", "state.new", "state-locks.json", "wiring.json"]
    names += ["control.sock", "shipped-1-0x08", "state-damaged-2.db"]
    others = ["soft", "dangling", "hard", "alias/wiring.json", "state/../state/state.db", "backup"]
    for out in (*(f"state/{name}" for name in names), *others, "backup-wal"):
        assert refused(bms, command, out), out


@pytest.mark.parametrize("command", OTHERS)
def test_nor_by_a_command_that_knows_no_folder(bms, command):
    for out in ("backup", "dangling", "state/state-locks.json"):
        assert refused(bms, command, out), out


def test_nor_in_a_folder_that_is_yet_to_be_made(bms):
    assert refused(bms, f"{RUN} --state-dir new --out", "new/state.db")
    assert refused(bms, f"{RUN} --out", state_dir.default_dir(simulated=True) / "state.db")


@pytest.mark.parametrize("out", ["state/run.csv", "wiring.json"])
def test_other_names_and_other_folders_are_free(bms, out):
    assert bms(*KNOWING[0].split(), out).status == 0
    assert Path(out).read_text().startswith("Test Time")
