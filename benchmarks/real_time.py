"""`bms run --sim` in real time: its deadlines under busy clients.

    python -m benchmarks.real_time [MINUTES]

It needs Linux, mosquitto and the `dev` extra. Everything stays on loopback and its own ptys.
"""

import http.client
import os
import select
import subprocess
import sys
import tempfile
import threading
import time
import tty
from collections import Counter
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from bms.settings.files import SHIPPED
from tests.bms.links.support import Running, free_port
from tests.bms.links.test_mqtt import broker
from tests.support import BMS, wait_for

SCENARIO = """format = 1
[plant]
soc_percent = 80
capacity_spread_percent = 2
[sensors]
voltage_noise_v = 0.0004
current_noise_a = 0.02
[[step]]
do = "discharge"
c_rate = 0.25
duration_s = 7200
"""
LINKS = """
[links.jbd]
port = "{jbd}"
[links.can]
profile = "victron"
interface = "slcan"
channel = "{can}"
[links.mqtt]
host = "127.0.0.1"
port = {mqtt}
id = "bench"
period_s = 1
allow_writes = true
[links.web]
port = {web}
"""
JBD_REQUESTS = [bytes.fromhex(frame) for frame in ("dda50300fffd77", "dda50400fffc77")]
ROUTES = ["/api/status", "/metrics", "/api/history", "/"]


@contextmanager
def running(links="", env=None):
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "pack.toml").write_text((SHIPPED / "packs" / "hg2-15s.toml").read_text() + links)
        (folder / "load.toml").write_text(SCENARIO)
        command = [*BMS, "run", "pack.toml", "--sim", "load.toml", "--state-dir", "."]
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        with subprocess.Popen(command, cwd=folder, env=env, **quiet) as process:
            try:
                yield Running(process, folder)
            finally:
                process.terminate()


def proc_value(bms, file, key):
    lines = Path(f"/proc/{bms.process.pid}/{file}").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith(key))


def processor_s(bms):
    tasks = Path(f"/proc/{bms.process.pid}/task").iterdir()
    return sum(int((task / "schedstat").read_text().split()[0]) for task in tasks) / 1e9


def judge(what, value, most):
    print(f"{what}: {value:.3g}, target at most {most}{': MISSED' * (value > most)}", flush=True)
    return value <= most


def pty(resources):
    ours, theirs = os.openpty()
    tty.setraw(theirs)
    for descriptor in (ours, theirs):
        resources.callback(os.close, descriptor)
    return ours, os.ttyname(theirs)


def read(descriptor):
    return os.read(descriptor, 4096) if select.select([descriptor], [], [], 0.5)[0] else b""


def with_links(minutes, resources):
    (jbd, jbd_path), (can, can_path) = pty(resources), pty(resources)
    folder = Path(resources.enter_context(tempfile.TemporaryDirectory()))
    mqtt_port, web_port = free_port(), free_port()
    client, seen = resources.enter_context(broker(folder, mqtt_port))
    links = LINKS.format(jbd=jbd_path, can=can_path, mqtt=mqtt_port, web=web_port)
    bms = resources.enter_context(running(links))
    wait_for(lambda: bms.ask().get("soc"))

    def ask_jbd(turn):
        os.write(jbd, JBD_REQUESTS[turn % 2])
        return bool(read(jbd))

    def ask_web(turn):
        with suppress(OSError):
            connection = http.client.HTTPConnection("127.0.0.1", web_port, timeout=5)
            connection.request("GET", ROUTES[turn % len(ROUTES)])
            return bool(connection.getresponse().read())
        return False

    def command_mqtt(turn):
        client.publish("bms/bench-sim/set/charge", "ON")
        time.sleep(0.02)
        return "bms/bench-sim/state" in seen

    clients = [
        ("jbd", ask_jbd),
        ("can", lambda turn: read(can).count(b"t")),
        ("mqtt", command_mqtt),
    ]
    served, stop = Counter(), threading.Event()

    def keep_asking(name, ask):
        while not stop.is_set():
            answers = ask(served[name])
            served[name] += answers

    threads = [
        threading.Thread(target=keep_asking, args=c) for c in clients + 8 * [("web", ask_web)]
    ]
    for thread in threads:
        thread.start()
        resources.callback(thread.join)
    resources.callback(stop.set)
    memory_mb = []
    for _ in range(10):
        time.sleep(6 * minutes)
        memory_mb.append(proc_value(bms, "status", "VmRSS") / 1000)
    status = bms.ask()["loop"]
    print(f"With four links for {minutes:g} minutes. Exchanges: {dict(served)}")
    print(
        f"Cycle / ms: {1000 * status['cycle_time_s']:.2f}, "
        f"{1000 * status['longest_cycle_s']:.1f} at most"
    )
    print("Memory / MB:", *(f"{value:.1f}" for value in memory_mb))
    yield min(served.values()) > 0
    yield judge("Missed cycles", status["overruns"], 0)
    yield judge("Over 10 ms late / %", 100 * status["late_cycles"] / status["cycles"], 1)
    yield judge("Growth in the second half / %", 100 * (memory_mb[-1] / memory_mb[4] - 1), 1)


if __name__ == "__main__":
    with ExitStack() as stack:
        verdicts = list(with_links(float([*sys.argv, 10][1]), stack))
    sys.exit(not all(verdicts))
