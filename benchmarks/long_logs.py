"""Time and memory of `bms replay` on 5 and on 50 hours of 15 cells at 4 Hz, and the report's size.

python benchmarks/long_logs.py [SHORT_HOURS]
"""

import math
import os
import subprocess
import sys
import tempfile
from pathlib import Path


def write_log(path, hours):
    """Row by row, since a child's peak memory starts from its parent's."""
    with path.open("w") as file:
        cells = ",".join(f"Cell {n + 1} Voltage / V" for n in range(15))
        file.write(f"Test Time / s,Current / A,{cells},Surface Temperature T1 / degC\n")
        for row in range(round(hours * 3600 * 4)):
            phase = row / 4 / 3600 * math.pi
            amps = -6 * math.cos(phase) + 2 * math.sin(row / 37)
            volts = 3.75 - 0.15 * math.sin(phase) + 0.008 * amps
            cells = ",".join(f"{volts + (n * row % 7) / 2000:.4f}" for n in range(15))
            file.write(f"{row / 4},{amps:.3f},{cells},25\n")


def measure(*arguments):
    """CPU seconds and peak megabytes."""
    command = [sys.executable, "-m", "bms", *map(str, arguments)]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        _, status, usage = os.wait4(process.pid, 0)
    assert status == 0
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024


short_hours = float(sys.argv[1]) if sys.argv[1:] else 5.0
with tempfile.TemporaryDirectory() as folder:
    log, run, page = (Path(folder, name) for name in ("log.csv", "run.csv", "report.html"))
    results = []
    for hours in (short_hours, 10 * short_hours):
        write_log(log, hours)
        options = ("--cell", "generic-nmc", "--capacity-ah", 12, "--out", run)
        results.append(measure("replay", log, *options))
        print(f"Replay of {hours:g} h: {results[-1][0]:.1f} s, {results[-1][1]:.0f} MB", flush=True)
    (short_s, short_mb), (long_s, long_mb) = results
    print(
        f"Ten times the log: {long_s / short_s:.1f} times the time, "
        f"{long_mb / short_mb:.2f} the memory"
    )
    seconds, megabytes = measure("report", run, "--out", page)
    print(
        f"Its report: {page.stat().st_size / 1e6:.1f} MB, in {seconds:.0f} s and {megabytes:.0f} MB"
    )
