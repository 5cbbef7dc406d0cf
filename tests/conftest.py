import gc
import os
from pathlib import Path

import pytest
from hypothesis import settings

from bms.cli.app import exit_status
from bms.storage import state_dir
from sim_backend.bq769x0 import chip as bq769x0
from sim_backend.bq769x2 import chip as bq769x2
from tests.support import Result, unavailable

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")
# The simulations make many small objects and hardly a cycle of them.
gc.set_threshold(50_000)


@pytest.fixture(autouse=True)
def no_protocol_violations(monkeypatch):
    """Any misuse of any emulated chip fails the test. One that wants some must take them out."""
    records = []

    def recording(create):
        def creating(chip, *args, **kwargs):
            create(chip, *args, **kwargs)
            records.append(chip.violations)

        return creating

    for kind in (bq769x0.EmulatedChip, bq769x2.EmulatedChip):
        monkeypatch.setattr(kind, "__init__", recording(kind.__init__))
    yield
    assert [violation for record in records for violation in record] == []


@pytest.fixture(autouse=True)
def own_state_folder(tmp_path_factory, monkeypatch):
    """No test may find, or leave anything for, a BMS that is not its own."""
    home = tmp_path_factory.getbasetemp() / "homes" / os.urandom(4).hex()
    monkeypatch.setenv("XDG_STATE_HOME", str(home))
    monkeypatch.delenv("NOTIFY_SOCKET", raising=False)
    monkeypatch.setattr(state_dir, "_SERVICE", home / "service")


@pytest.fixture
def bms(capsys):
    """Runs a command in this process."""

    def command(*arguments):
        status = exit_status([str(argument) for argument in arguments])
        return Result(status, *capsys.readouterr())

    return command


@pytest.fixture(scope="session")
def measured():
    """Other people's measurements, which the repository does not hold."""
    default = Path(__file__).parents[2] / "shared" / "data"
    folder = Path(os.environ.get("CELLWARDEN_TEST_DATA", default))
    if not folder.is_dir():
        unavailable("the measured data is absent; CELLWARDEN_TEST_DATA names its folder")
    return folder
