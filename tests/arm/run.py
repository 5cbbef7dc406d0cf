"""`make test-arm`: tests and the demo on Debian's ARM64 Python, under qemu-user.

It unpacks all that it needs into .arm/, and changes nothing else on the host.
"""

import json
import os
import shlex
import shutil
import subprocess
import sys
import tomllib

from tests.support import BMS, ROOT

OUT = ROOT / ".arm"
SYSTEM, SITE, PYTHON = OUT / "root", OUT / "site", OUT / "python"
TESTS = ["tests/drivers", "tests/hal", "tests/bms/safety", "tests/bms/trace/test_samples.py"]
TESTS += sorted(map(str, (ROOT / "tests/bms/control").glob("test_*.py")))
TESTS += ["tests/bms/control/auxiliaries", "tests/bms/control/balancing/test_balancer.py"]


def run(*command, **options):
    return subprocess.run(list(map(str, command)), check=True, cwd=ROOT, **options)


def unpack_system():
    """apt gets a state of its own, so the host needs no foreign architecture."""
    state, cache = OUT / "apt-state", OUT / "apt-cache"
    for folder in (state / "lists/partial", cache / "archives/partial"):
        folder.mkdir(parents=True, exist_ok=True)
    (state / "status").touch()
    options = {
        "APT::Architecture": "arm64",
        "APT::Architectures::": "arm64",
        "APT::Sandbox::User": "root",
        "Debug::NoLocking": "1",
        "Dir::State": state,
        "Dir::State::status": state / "status",
        "Dir::Cache": cache,
    }
    apt = ["apt-get", "-qq", *(f"-o{name}={value}" for name, value in options.items())]
    run(*apt, "update")
    wanted = "python3", "libstdc++6"
    run(*apt, "install", "-y", "--download-only", "--no-install-recommends", *wanted)
    for package in sorted((cache / "archives").glob("*.deb")):
        run("dpkg-deb", "-x", package, SYSTEM)
    if not (SYSTEM / "lib").exists():
        (SYSTEM / "lib").symlink_to("usr/lib")


def install_packages(version):
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    needs = [need for need in project["dependencies"] if not need.startswith("crcmod")]
    needs += ["gpiod", "hypothesis", "pytest", "pytest-xdist"]
    pip = sys.executable, "-m", "pip", "install", "-q", "-c", "constraints.txt", "--target", SITE
    platforms = (f"--platform=manylinux{tag}_aarch64" for tag in ("_2_28", "_2_27", "2014"))
    run(*pip, *platforms, f"--python-version={version}", "--only-binary=:all:", *needs)
    # It has only a source archive, and works without the part that was compiled for the host.
    run(*pip, "--no-deps", "crcmod")
    for compiled in (SITE / "crcmod").glob("*.so"):
        compiled.unlink()


def build():
    if not (shutil.which("qemu-aarch64") and shutil.which("dpkg-deb")):
        sys.exit(
            "This needs Debian. First run: sudo apt-get install --no-install-recommends qemu-user"
        )
    recipe, stamp = (
        (ROOT / "constraints.txt").read_text() + (ROOT / "tests/arm/run.py").read_text(),
        OUT / "ready",
    )
    if stamp.exists() and stamp.read_text() == recipe:
        return
    shutil.rmtree(OUT, ignore_errors=True)
    unpack_system()
    python = (SYSTEM / "usr/bin/python3").resolve()
    install_packages(python.name.removeprefix("python"))
    # With -0, sys.executable is this script, so that a test can start Python again.
    words = shlex.join(["qemu-aarch64", "-L", str(SYSTEM), "-0", str(PYTHON), str(python)])
    paths = (
        f"PYTHONHOME={shlex.quote(str(SYSTEM / 'usr'))} PYTHONPATH={shlex.quote(f'{ROOT}:{SITE}')}"
    )
    PYTHON.write_text(f'#!/bin/sh\n{paths} exec {words} "$@"\n')
    PYTHON.chmod(0o755)
    stamp.write_text(recipe)


def main():
    build()
    machine = run(PYTHON, "-c", "import platform; print(platform.machine())", capture_output=True)
    assert machine.stdout.strip() == b"aarch64"
    run(PYTHON, "-m", "pytest", "-q", "-n", os.cpu_count(), "-p", "no:cacheprovider", *TESTS)
    here, there = (
        json.loads(run(*bms, "sim", "demo", "--json", capture_output=True).stdout)
        for bms in (BMS, [PYTHON, "-m", "bms"])
    )
    assert there["passed"]
    assert [(f["name"], f["time_s"]) for f in there["faults"]] == [
        (f["name"], f["time_s"]) for f in here["faults"]
    ]
    assert abs(there["soc_end"] - here["soc_end"]) < 0.01
    print("The demo has the same faults and SOC on ARM64 as on this machine.")


if __name__ == "__main__":
    main()
