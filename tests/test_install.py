"""The product outside its checkout. Nothing is downloaded: the dependencies are the tests' own."""

import os
import shutil
import subprocess
import sys

import pytest

from tests.support import ROOT


def run(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.parametrize("source", ["wheel", "git"])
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
