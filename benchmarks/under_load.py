"""What heavy requests cost a running BMS: python -m benchmarks.under_load

It needs mosquitto, and exits with 1 if a target is missed. Two other processes keep the host busy.
"""

import subprocess
import sys
import tempfile
import threading
import time
from contextlib import ExitStack, suppress
from pathlib import Path
from urllib.request import urlopen

from tests.bms.links.support import free_port, running
from tests.bms.links.test_mqtt import broker
from tests.campaign import year
from tests.support import BMS, wait_for

CLIENTS, ASKING_S, COMMANDS = 8, 30, 5000
MOST_MB, MOST_WAIT_S = 100, 3
# A child's peak memory starts from its parent's, so a small process is the parent.
PEAK = """import resource, subprocess, sys
subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL, check=True)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024)"""


def store_years(folder):
    """Every resolution is full, and ends now."""
    year.STARTED_UNIX_S = time.time() - 30 * 365 * year.DAY_S
    year.live(folder / "real.db", 3)
    year.live(folder / "state.db", 1)
    year.fill(folder / "state.db", folder / "real.db")


def ask_for_years(port):
    answers, end_s = [], time.monotonic() + ASKING_S
    now_s = time.time()
    url = f"http://127.0.0.1:{port}/api/history?from={now_s - 365 * year.DAY_S}&to={now_s}"

    def ask():
        while time.monotonic() < end_s:
            with suppress(OSError), urlopen(url, timeout=60) as reply:
                answers.append(len(reply.read()))

    clients = [threading.Thread(target=ask) for _ in range(CLIENTS)]
    for step in (threading.Thread.start, threading.Thread.join):
        for client in clients:
            step(client)
    return answers


def hold_behind_a_flood(bms, client):
    began_s = time.monotonic()
    for _ in range(COMMANDS):
        client.publish("bms/load-sim/set/charge_a", "5")
    client.publish("bms/load-sim/set/discharge", "OFF")
    wait_for(lambda: not bms.switches[1])
    return time.monotonic() - began_s


def main():
    web, mqtt = free_port(), free_port()
    links = f'[links.web]\nport = {web}\n[links.mqtt]\nhost = "127.0.0.1"\nport = {mqtt}\n'
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        store_years(folder)
        history = [*BMS, "history", "--json", "--days", "365", "--state-dir", folder]
        peak_mb = float(subprocess.check_output([sys.executable, "-c", PEAK, *history]))
        print(f"bms history --json, for a year: {peak_mb:.0f} MB")

        client, seen = stack.enter_context(broker(folder, mqtt))
        bms = stack.enter_context(running(folder, f'{links}id = "load"\nallow_writes = true'))
        wait_for(lambda: "bms/load-sim/state" in seen and bms.switches == (True, True))
        for _ in range(2):
            stack.callback(subprocess.Popen([sys.executable, "-c", "while True: pass"]).kill)
        before = bms.ask()["loop"]["overruns"]
        answers, waited_s = ask_for_years(web), hold_behind_a_flood(bms, client)
        missed = bms.ask()["loop"]["overruns"] - before
    print(f"{CLIENTS} clients got {len(answers)} years of {min(answers) / 1e6:.1f} MB or more")
    print(f"A hold behind {COMMANDS} MQTT commands: {waited_s:.1f} s\nMissed cycles: {missed}")
    return peak_mb > MOST_MB or waited_s > MOST_WAIT_S or missed > 0


if __name__ == "__main__":
    sys.exit(main())
