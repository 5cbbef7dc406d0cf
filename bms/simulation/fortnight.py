"""A solar home's last two weeks, for `make web`: python -m bms.simulation.fortnight NEW_FOLDER"""

import sys
import time
from dataclasses import replace
from pathlib import Path
from statistics import median

from bms.control.snapshot import Snapshot
from bms.settings.files import locate, read_toml
from bms.settings.scenario import build_scenario
from bms.settings.writing import as_toml
from bms.simulation.bench import Bench
from bms.storage import state_dir
from bms.storage.recorder import Recorder
from sim_backend.home import FIRST_HOUR

_DAY_S, _DAYS = 86_400, 14
_SAVE_EVERY_S = 6 * 3600
# This cell discharges itself so many times faster than the others.
_LEAKY_CELL, _LEAK = 11, 6.0


def store_fortnight(path: Path, end_unix_s: float, days: int = _DAYS) -> list[float]:
    """Returns the cells' true SOCs at the end."""
    # So that the simulated sun keeps to the clock.
    clock = time.localtime(end_unix_s - 3600 * FIRST_HOUR)
    duration_s = days * _DAY_S + 3600 * clock.tm_hour + 60 * clock.tm_min + clock.tm_sec
    content = {
        "seed": 4,
        "cycle_s": 600,
        # Balancing would hide so slow a drift.
        "balancing": {"method": "none"},
        "plant": {"soc_percent": 70, "resistance_spread_percent": 4, "soc_spread_percent": 0.2},
        "sensors": {"voltage_noise_v": 0.0004, "current_noise_a": 0.02},
        "step": [{"do": "inverter", "season": "summer", "duration_s": duration_s}],
    }
    scenario = build_scenario(content, "the fortnight", Path())
    bench = Bench(scenario, scenario.load_pack("web-15s"), "direct")
    bench.plant.cells.self_discharge_scale[_LEAKY_CELL - 1] = _LEAK
    thermistors, started_unix_s = bench.simulator.thermistors, end_unix_s - duration_s
    recorder = Recorder(path, bench.pack, thermistors, lambda: started_unix_s, bench.loop.submit)
    due_s = 0.0

    def record(snapshot: Snapshot) -> None:
        nonlocal due_s
        memory = None
        if snapshot.time_s >= due_s or bench.script.done:
            # The run that follows has cells of its own, so it takes its SOC from their voltage.
            due_s, memory = snapshot.time_s + _SAVE_EVERY_S, replace(bench.saved, socs=None)
        recorder.record(snapshot._replace(memory=memory))

    bench.run(record)
    recorder.close(bench.plant.now_s())
    if recorder.problem:
        sys.exit(recorder.problem)
    return list(bench.plant.cells.soc.tolist())


def _next_minutes(socs: list[float]) -> str:
    """The scenario `live`, on cells that are as far apart as the fortnight has left them."""
    content, middle = read_toml(locate("live", "scenario")), median(socs)
    percent = content["plant"]["soc_percent"]
    content["cell"] = [
        {"number": number, "soc_percent": round(percent + 100 * (soc - middle), 2)}
        for number, soc in enumerate(socs, 1)
    ]
    return as_toml(content)


def main(arguments: list[str]) -> None:
    if len(arguments) != 1:
        sys.exit(__doc__)
    folder = Path(arguments[0])
    try:
        # One that exists may be a real pack's.
        folder.mkdir(mode=0o750)
    except OSError as error:
        sys.exit(f"{folder}: {error.strerror}. Name a new folder.")
    socs = store_fortnight(folder / state_dir.DATABASE, time.time())
    (folder / "live.toml").write_text(_next_minutes(socs), encoding="utf-8")


if __name__ == "__main__":
    main(sys.argv[1:])
