import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bms.settings.curves import interpolate

POINTS = st.lists(
    st.tuples(st.integers(-50, 50), st.floats(-9, 9)), min_size=1, unique_by=lambda p: p[0]
)


@given(POINTS, st.floats(-60, 60))
def test_it_gives_what_numpy_gives(points, x):
    xs, ys = zip(*sorted(points), strict=True)
    assert interpolate(x, xs, ys) == pytest.approx(np.interp(x, xs, ys), abs=1e-12)


def test_checking_a_pack_file_does_not_load_numpy():
    program = (
        "import sys; from bms.cli.app import exit_status; "
        "sys.exit(exit_status(['check', 'lfp-16s']) or 'numpy' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", program], capture_output=True).returncode == 0
