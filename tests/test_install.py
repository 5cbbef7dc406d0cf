"""The product outside its checkout. Nothing is downloaded: the dependencies are the tests' own."""

import os
import shutil
import subprocess
import sys

import pytest

from tests.support import ROOT

BENCH = """
import sys
from pathlib import Path
from bms.testing import Bench

layout = 'pack = { cell = "generic-lfp", series = 16, capacity_ah = 100 }'
Path("pack.toml").write_text(f"format = 1\\n{layout}")
odd = [{"number": 2, "capacity_percent": 90}]
bench = Bench("pack.toml", afe="direct", cycle_s=1, seed=3, plant={"soc_percent": 80}, cell=odd)
bench.step(do="charge", current_a=20, voltage_v=55.2, duration_s=600)
bench.step(do="inject", fault="open_sense_wire", cell=4)
bench.step(do="rest", duration_s=10)
assert not bench.status["charge_switch"]
assert max(bench.truth.cell_v) < 3.65
assert not [name for name in sys.modules if name.startswith(("bms.cli", "typer", "pytest"))]
"""


def run(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.parametrize("source", ["wheel", pytest.param("git", marks=pytest.mark.long)])
@pytest.mark.long
def test_an_installed_copy_finds_its_shipped_files(tmp_path, source):
    copy, target = tmp_path / "copy", tmp_path / "installed"
    skipped = shutil.ignore_patterns(".*", "__pycache__", "tests", "mutants")
    shutil.copytree(ROOT, copy, ignore=skipped)
    if source == "wheel":
        run(sys.executable, "-m", "build", "--no-isolation", "--outdir", tmp_path, copy)
        (what,) = tmp_path.glob("*.whl")
    else:
        git = ["git", "-C", copy, "-c", "user.name=test", "-c", "user.email=test@example.invalid"]
        for step in (["init"], ["add", "."], ["commit", "--no-gpg-sign", "-m", "copy"]):
            run(*git, *step)
        what = f"git+file://{copy}"
    offline = ["--no-deps", "--no-build-isolation", "--no-index", "--disable-pip-version-check"]
    run(sys.executable, "-m", "pip", "install", *offline, "--target", target, what)

    outside = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(target)}}
    where = run(sys.executable, "-c", "import bms.settings.files as f; print(f.SHIPPED)", **outside)
    assert where.startswith(str(target.resolve()))
    assert "Passed" in run(target / "bin" / "bms", "sim", "tractor-wltc", **outside)
    planned = run(target / "bin" / "bms", "install", "solar-15s", "--dry-run", **outside)
    assert "Write /etc/systemd/system/cellwarden.service" in planned
    run(sys.executable, "-c", BENCH, **outside)
    assert "pytest11" in next(target.glob("*.dist-info/entry_points.txt")).read_text()
