"""Kills the real loop and recorder at random moments: python -m tests.bms.storage.kills DIR N

Each child runs in simulated time and waits for its recorder after every cycle, so that it
spends most of its life inside a commit. It reports its time and each committed event on a pipe.
"""

import os
import random
import signal
import sys
import time
from pathlib import Path

from bms.storage import database
from bms.storage.recorder import Recorder
from bms.storage.recovery import recall
from tests.support import Rig

CYCLE_S = 5.0
LOAD_A = 1.0


def child(path, pipe):
    rig = Rig("direct", {"cell": "generic-lfp", "capacity_ah": 40}, cycle_s=CYCLE_S)
    rig.start(recall(path, rig.pack)[0])
    recorder = Recorder(path, rig.pack, 3, lambda: 1.8e9, rig.loop.submit)
    rig.connect(load_a=LOAD_A)
    for number, snapshot in enumerate(rig.cycles(1e6)):
        os.write(pipe, f"counted {snapshot.totals.discharged_ah} {snapshot.soc.value}\n".encode())
        if number % 3 == 0:
            recorder.note(snapshot.time_s, f"{os.getpid()}-{number}")
        if number % 40 == 39:
            rig.inject("corrupt_sample")
        recorder.record(snapshot)
        if number % 3 == 0 and recorder.problem is None:
            os.write(pipe, f"committed {os.getpid()}-{number}\n".encode())


def kill_once(path, pack, delay_s):
    reading, writing = os.pipe()
    if (pid := os.fork()) == 0:
        try:
            child(path, writing)
        finally:
            os._exit(1)
    os.close(writing)
    with os.fdopen(reading) as pipe:
        first = pipe.readline()
        time.sleep(delay_s)
        os.kill(pid, signal.SIGKILL)
        assert os.waitpid(pid, 0)[1] == signal.SIGKILL
        lines = [line.split() for line in [first, *pipe]]
    memory, note = recall(path, pack)
    assert "damaged" not in note, note
    committed = {line[1] for line in lines if line[0] == "committed"}
    assert committed <= {event["text"] for event in database.read_events(path, 10_000)}
    counted_ah, soc = map(float, [line for line in lines if line[0] == "counted"][-1][1:])
    age_s = (counted_ah - memory.totals.discharged_ah) / LOAD_A * 3600
    if memory.socs:
        age_s = max(age_s, (memory.socs.value.min() - soc) * 40 / LOAD_A * 3600)
    assert age_s <= 60, age_s
    return age_s, len(committed)


if __name__ == "__main__":
    rng = random.Random(0)
    pack = Rig("direct", {"cell": "generic-lfp", "capacity_ah": 40}).pack
    path = Path(sys.argv[1], "state.db")
    results = [kill_once(path, pack, rng.uniform(0, 0.05)) for _ in range(int(sys.argv[2]))]
    ages_s, events = zip(*results, strict=True)
    print(
        f"{len(results)} kills, {sum(events)} committed events kept, oldest SOC {max(ages_s):.0f} s"
    )
