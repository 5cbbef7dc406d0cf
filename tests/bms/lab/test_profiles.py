import numpy as np
import pytest

from bms.lab.profiles import from_speeds
from bms.settings.files import SHIPPED


def test_the_lawn_tractors_drive_cycle():
    profile = from_speeds(SHIPPED / "profiles" / "wltc-class3b.csv", 3, 192)
    current_a = np.array([profile.at(second + 0.5) for second in range(1800)])
    assert profile.duration_s == 1800
    assert current_a.sum() / 3600 == pytest.approx(-19.4, abs=0.05)
    assert current_a.min() < -204
