"""Answers the stored routes in a process of its own, at a low priority.

In a thread, a year of history would hold the interpreter's lock while a cycle is due.
"""

import json
import os
import select
import subprocess
import sys
import threading
from contextlib import suppress

from bms.links.web.stored import Question, answer

MOST_WAITING = 8
# It ends when no page has asked for this long, and gives its memory back.
_IDLE_S = 150.0


class Reader:
    def __init__(self) -> None:
        self._process: subprocess.Popen[bytes] | None = None
        self._closed = False
        self._turn, self._waiting = threading.Lock(), threading.Semaphore(MOST_WAITING)

    def answer(self, question: Question) -> tuple[int, bytes]:
        if not self._waiting.acquire(blocking=False):
            return _refusal("Too many ask for the history at once. Try again.")
        try:
            with self._turn:
                # It may have ended since the last question.
                for _ in range(2):
                    with suppress(OSError, ValueError):
                        if not self._closed:
                            return self._ask(question)
                    self._end_process()
        finally:
            self._waiting.release()
        return _refusal("The history cannot be read now. Try again.")

    def close(self) -> None:
        self._closed = True
        if process := self._process:
            # Whoever is waiting for its answer then gives the turn up.
            process.kill()
        with self._turn:
            self._end_process()

    def _end_process(self) -> None:
        process, self._process = self._process, None
        if process:
            process.kill()
            # Leaving this closes its pipes, and waits for it.
            with suppress(OSError), process:
                pass

    def _ask(self, question: Question) -> tuple[int, bytes]:
        process = self._process = self._process or subprocess.Popen(
            [sys.executable, "-P", "-m", __name__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
            # Ctrl-C is for the BMS, whose end closes the pipe.
            process_group=0,
        )
        assert process.stdin
        assert process.stdout
        with suppress(OSError):
            os.setpriority(os.PRIO_PROCESS, process.pid, 10)
        process.stdin.write(json.dumps(question).encode() + b"\n")
        process.stdin.flush()
        code, length = map(int, process.stdout.readline().split())
        if len(body := process.stdout.read(length)) < length:
            raise ValueError
        return code, body


def _refusal(text: str) -> tuple[int, bytes]:
    return 503, json.dumps({"error": text}).encode()


def _serve() -> None:
    while select.select([sys.stdin], [], [], _IDLE_S)[0] and (line := sys.stdin.readline()):
        code, body = answer(Question(*json.loads(line)))
        sys.stdout.buffer.write(b"%d %d\n%b" % (code, len(body), body))
        sys.stdout.buffer.flush()


if __name__ == "__main__":
    _serve()
