import pytest

from bms.settings.files import SHIPPED, shipped_names


@pytest.mark.parametrize("name", shipped_names("pack"))
def test_every_shipped_pack_is_valid(bms, name):
    result = bms("check", name)
    assert (result.status, result.err) == (0, "")


def test_it_shows_the_limits_and_the_registers(bms):
    printed = bms("check", "module-15s", "--all").out
    for text in ("above 4.2 V for 2 s", "PROTECT1 = 0x0B", "PROTECT2 = 0x6E", "PROTECT3 = 0x50"):
        assert text in printed


def test_it_shows_the_stages(bms):
    lfp, nmc = (
        " ".join(bms("check", name, "--all").out.split()) for name in ("a123-15s", "example-13s")
    )
    assert "60 min once full, then float at 50.625 V; bulk again 10 points lower" in lfp
    assert "bulk to 54.6 V, absorption for at most 120 min once full, then rest" in nmc
    assert "a full charge every 14 days, and a forced charge below 5 %" in nmc


def test_the_json(bms):
    facts = bms("check", "module-15s", "--json").json
    assert (facts["limits"]["cell_max_v"], facts["registers"]["PROTECT2"]) == (4.2, 0x6E)
    assert facts["programmed"]["discharge_max_a"] == pytest.approx(156.7, abs=0.05)
    assert bms("check", "lawn-tractor", "--json").json["registers"] is None


def test_it_fits_one_screen_with_the_warnings_first(bms, tmp_path):
    text = (SHIPPED / "packs" / "lfp-16s.toml").read_text() + "[limits]\ncharge_max_c = 55\n"
    (tmp_path / "pack.toml").write_text(text)
    lines = bms("check", tmp_path / "pack.toml").out.splitlines()
    assert "NOT SAFE" in lines[0]
    assert lines[1].startswith("Warning: [limits] charge_max_c")
    assert sum(len(line) // 80 + 1 for line in lines) <= 24


def test_a_make_stands_for_its_dialect(bms, tmp_path):
    text = (SHIPPED / "packs" / "lfp-16s.toml").read_text()
    for make, status in (("Deye", 0), ("acme", 2)):
        (tmp_path / "pack.toml").write_text(text.replace('"pylontech"', f'"{make}"'))
        result = bms("check", tmp_path / "pack.toml")
        assert result.status == status
    assert "growatt" in result.err
