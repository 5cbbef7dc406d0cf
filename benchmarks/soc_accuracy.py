"""SOC against a cycler's own counter, under seven conditions.

    python benchmarks/soc_accuracy.py CELL CAPACITY_AH LOG... [--nameplate FACTOR] [--only NAME...]
        [--left-out MAKE]

Each log starts from full and has a `Net Capacity / Ah` column, which the BMS never sees. Errors
are in SOC points, from the fifth second on and while the true SOC is at least 10 %.
"""

import argparse
import tomllib
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np

from bms.estimation import tuning
from bms.estimation.estimator import Estimator
from bms.estimation.soc import CellSocs
from bms.lab.reader.log import Log
from bms.settings.pack_file import build_pack
from bms.simulation.recording import for_replay
from hal.front_end import BOTH_CLOSED, Measurement

# The SOC that it is told, the true SOC at which it starts, and the sensors' errors: volts,
# current gain, and current offset as a C-rate.
CONDITIONS = {
    "known": (1.0, 1.0, 0.0, 1.0, 0.0),
    "start": (None, 1.0, 0.0, 1.0, 0.0),
    "stale": (0.7, 0.9, 0.0, 1.0, 0.0),
    "wrong": (0.8, 1.0, 0.0, 1.0, 0.0),
    "restart": (None, 0.7, 0.0, 1.0, 0.0),
    "offset": (1.0, 1.0, 0.0, 1.0, 1 / 14),
    "chip": (None, 1.0, 0.01, 1.015, 0.01),
}

LEFT_OUT = tomllib.loads(Path(__file__).with_name("left_out.toml").read_text())


def score(options, condition, path):
    told, start, offset_v, gain, offset_c_rate = CONDITIONS[condition]
    for name, values in LEFT_OUT.get(options.left_out, {}).items():
        setattr(tuning, name, getattr(tuning, name)._replace(**values))
    log = Log(path).table()
    truth = 1 + log.counter_ah / options.capacity_ah
    loaded = (log.current_a < -0.3 * options.capacity_ah) | (condition != "stale")
    first = (
        int(np.argmax((truth <= start) & loaded & (np.maximum.accumulate(truth) > start)))
        if start < 1
        else 0
    )
    nameplate_ah = options.capacity_ah * options.nameplate
    tables = {"pack": {"cell": options.cell, "series": 1, "capacity_ah": nameplate_ah}}
    saved = told and CellSocs(np.array([told]), np.zeros(1), np.ones(1))
    estimator, socs = Estimator(for_replay(build_pack(tables, "pack")), 1.0, saved), []
    time_s, truth = log.time_s[first:], 100 * truth[first:]
    cell_v = log.cell_v + offset_v
    current_a = gain * log.current_a + offset_c_rate * options.capacity_ah
    for row, now_s in enumerate(time_s.tolist(), first):
        temperature_c = tuple(log.temperature_c[row].tolist())
        measurement = Measurement(cell_v[row], current_a.item(row), temperature_c, BOTH_CLOSED)
        estimator.count(now_s, measurement)
        estimator.correct(now_s, measurement)
        socs.append(estimator.soc())
    value, low, high = 100 * np.array(socs).T
    # By time, since some cyclers log rests more thinly than drives.
    weights = np.gradient(time_s) * ((truth >= 10) & (time_s >= time_s[0] + 5))
    mean = partial(np.average, weights=weights)
    inside = (low - 0.1 <= truth) & (truth <= high + 0.1)
    return np.sqrt(mean((value - truth) ** 2)), 100 * mean(inside), mean(high - low)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cell")
    parser.add_argument("capacity_ah", type=float)
    parser.add_argument("logs", type=Path, nargs="+")
    parser.add_argument("--nameplate", type=float, default=1.0, help="times the true capacity")
    parser.add_argument("--only", nargs="+", default=list(CONDITIONS), choices=list(CONDITIONS))
    parser.add_argument("--left-out", choices=LEFT_OUT, help="use the tuning found without it")
    options = parser.parse_args()
    print("          RMSE  inside %  width")
    with ProcessPoolExecutor() as pool:
        for name in options.only:
            runs = list(pool.map(partial(score, options, name), options.logs))
            print("{:8} {:5.2f} {:9.1f} {:6.1f}".format(name, *np.mean(runs, axis=0)), flush=True)
