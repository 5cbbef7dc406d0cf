import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support import ROOT, unavailable

UNITS = sorted((ROOT / "config" / "systemd").glob("*.service"))


@pytest.fixture
def analyze():
    if not shutil.which("systemd-analyze"):
        unavailable("systemd-analyze is not installed")
    return lambda *words: subprocess.run(
        ["systemd-analyze", *words], capture_output=True, text=True
    )


def test_the_units_verify(analyze, tmp_path):
    for unit in UNITS:
        text = unit.read_text().replace(
            "/opt/cellwarden/.venv/bin", str(Path(sys.executable).parent)
        )
        (tmp_path / unit.name).write_text(text)
    done = analyze("verify", *tmp_path.iterdir())
    complaints = [line for line in done.stderr.splitlines() if "cellwarden" in line]
    assert (done.returncode, complaints) == (0, [])


@pytest.mark.parametrize("unit", UNITS, ids=lambda unit: unit.name)
def test_the_units_are_hardened(analyze, unit):
    assert analyze("security", "--offline=true", "--threshold=30", unit).returncode == 0
