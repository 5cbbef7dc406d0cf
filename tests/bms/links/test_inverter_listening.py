"""What comes in on the CAN bus."""

import os
import random
import select
import tty
from contextlib import closing, contextmanager, suppress
from functools import partial

import can
import pytest

from bms.links.inverter import link
from bms.links.worker import Worker
from tests.bms.links.support import LinkedRig
from tests.support import wait_for

GARBAGE = random.Random(1).randbytes(20_000) + b"\rt\rt3\rtXYZ8\rT12\r\a\xff\xfe\rz\r"


@contextmanager
def serving(**settings):
    """Yields whether an inverter was heard, and every failure that the link has reported."""
    rig, problems = LinkedRig({"can": {"profile": "pylontech", **settings}}).run(3), []
    rig.feed.report = lambda name, problem: problem and problems.append(problem)
    with closing(Worker("can", partial(link.serve, rig.pack.links.can, rig.feed), rig.feed)):
        yield lambda: rig.feed.status()["inverter"]["can"]["heard"], problems


class Adapter:
    def __init__(self):
        self._end, self._far_end = os.openpty()
        tty.setraw(self._far_end)
        os.set_blocking(self._end, False)
        self.path, self.broadcasts, self._taken = os.ttyname(self._far_end), 0, b""

    def close(self):
        os.close(self._end)
        os.close(self._far_end)

    def exchange(self, data=b""):
        """Returns what the port had no room for."""
        while select.select([self._end], [], [], 0)[0]:
            self._taken += os.read(self._end, 4096)
        self.broadcasts = self._taken.count(b"t3518")
        with suppress(BlockingIOError):
            return data[os.write(self._end, data) :]
        return data

    def deliver(self, data):
        left = [data]

        def done():
            left[0] = self.exchange(left[0])
            return not left[0]

        wait_for(done)

    def await_broadcasts(self, more, meanwhile=b""):
        wanted = self.broadcasts + more
        wait_for(lambda: (self.exchange(meanwhile), self.broadcasts >= wanted)[1])


@pytest.mark.parametrize("frame", [b"t30580000000000000000\r", b"T000003511AA\r"])
@pytest.mark.long
def test_an_slcan_adapter_is_drained_and_only_an_inverter_is_heard(frame):
    with (
        closing(Adapter()) as adapter,
        serving(interface="slcan", channel=adapter.path) as (heard, problems),
    ):
        adapter.await_broadcasts(1)
        # Far more than a pty holds.
        adapter.deliver(4 * GARBAGE + b"t35181402740E740ECC01\r")
        adapter.await_broadcasts(2, meanwhile=b"endless" * 1000)
        assert not heard()
        adapter.deliver(b"\r" + frame[:5])
        adapter.await_broadcasts(1)
        adapter.deliver(frame[5:])
        wait_for(heard)
        assert problems == []


def test_error_frames_and_our_own_are_no_inverter(monkeypatch):
    with can.Bus("listening", "virtual", ignore_config=True) as inverter:
        ours = can.Bus("listening", "virtual", ignore_config=True, receive_own_messages=True)
        monkeypatch.setattr(can, "Bus", lambda *arguments, **more: ours)
        with serving() as (heard, problems):
            inverter.send(can.Message(arbitration_id=0x004, is_error_frame=True))
            for _ in range(2):
                wait_for(lambda: inverter.recv(30).arbitration_id == 0x351)
            assert not heard()
            inverter.send(can.Message(arbitration_id=0x305, is_extended_id=False))
            wait_for(heard)
            assert problems == []
