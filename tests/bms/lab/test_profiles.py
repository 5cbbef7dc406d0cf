import numpy as np
import pytest

from bms.lab.profiles import from_speeds
from bms.settings.files import SHIPPED
from bms.settings.steps import Drive


def test_the_lawn_tractors_drive_cycle():
    profile = from_speeds(
        SHIPPED / "profiles" / "wltc-class3b.csv",
        Drive(do="drive", amps_per_m_s=3, amps_per_m_s2=192),
    )
    current_a = np.array([profile.at(second + 0.5) for second in range(1800)])
    assert profile.duration_s == 1800
    assert current_a.sum() / 3600 == pytest.approx(-19.4, abs=0.05)
    assert current_a.min() < -204


@pytest.mark.parametrize(("recuperation", "lost_share"), [(100, 0), (0, 1)])
def test_braking_gives_the_kinetic_energy_back(tmp_path, recuperation, lost_share):
    speeds = [0, *range(37), *range(36, -1, -1), 0]
    rows = "".join(f"{second},{kmh}\n" for second, kmh in enumerate(speeds))
    (tmp_path / "ride.csv").write_text(f"time_s,speed_kmh\n{rows}")
    ideal = {"drag_area_m2": 0, "rolling_percent": 0, "efficiency_percent": 100}
    vehicle = {"mass_kg": 100, "recuperation_percent": recuperation, **ideal}
    profile = from_speeds(tmp_path / "ride.csv", Drive(do="drive", vehicle=vehicle))
    assert profile.values.sum() == pytest.approx(-5000 * lost_share, abs=1)
