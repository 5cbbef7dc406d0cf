import pytest

from bms.lab.reader import kept
from bms.lab.reader.log import Log
from bms.lab.reader.scan import Scan


@pytest.mark.parametrize(("most_bytes", "passes"), [(8_000_000, 1), (1000, 3)])
def test_a_log_is_parsed_again_only_if_it_is_too_long_to_keep(
    tmp_path, monkeypatch, most_bytes, passes
):
    written = [(2.0 * n, 3.5 + n / 1e4, 1.0) for n in range(700)]
    lines = ["Test Time / s,Voltage / V,Current / A", *(",".join(map(str, r)) for r in written)]
    (tmp_path / "log.csv").write_text("\n".join(lines))
    scans, records = [], Scan.records
    monkeypatch.setattr(Scan, "records", lambda scan: scans.append(scan) or records(scan))
    monkeypatch.setattr(kept, "_MOST_BYTES", most_bytes)
    log = Log(tmp_path / "log.csv")
    for _ in range(2):
        assert [(row.time_s, *row.cell_v, row.current_a) for row in log.rows()] == written
    assert len(scans) == passes
