import re
import subprocess
import sys

import pytest

from tests.support import ROOT


@pytest.mark.parametrize("count", [30, pytest.param(200, marks=pytest.mark.long)])
def test_kills_lose_no_event_and_at_most_a_minute_of_soc(tmp_path, count):
    command = [sys.executable, "-m", "tests.bms.storage.kills", tmp_path, str(count)]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    kills, events, oldest_s = map(int, re.findall(r"\d+", done.stdout))
    assert (kills, events > 0, oldest_s <= 60) == (count, True, True)
