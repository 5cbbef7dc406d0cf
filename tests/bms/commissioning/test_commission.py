import signal

import pytest

from bms.commissioning.technician import Job
from bms.settings.files import SHIPPED, shipped_names
from bms.settings.pack_file import load_pack
from bms.simulation.technician import SimulatedTechnician
from sim_backend.ladder import Ladder

NAMED = {
    "taps-off-by-one": "taps are off by one, from cell 2",
    "swapped-taps": "Swapped taps: the two wires of cell 2",
    "reversed-shunt": "Reversed shunt",
    "missing-thermistor": "Missing thermistor: TS1",
    "wrong-crc": "Wrong CRC",
    "wrong-address": "Wrong address",
    "dead-bleed": "Dead bleed resistor, or its FET, at cell 3.",
    "stuck-fet": "The discharge FET does not open",
}


@pytest.fixture
def bench(monkeypatch):
    """Lets a test answer in the technician's place, and look at the board."""

    class Bench:
        asked, instead = [], lambda self, request: None

    def ask(self, request, real=SimulatedTechnician.ask):
        real(self, request)
        made.ladder, made.asked = self.ladder, [*made.asked, request]
        self._typed = made.instead(request) or self._typed

    made = Bench()
    monkeypatch.setattr(SimulatedTechnician, "ask", ask)
    return made


def scenario(folder, text):
    (folder / "board.toml").write_text(f"format = 1\n{text}")
    return folder / "board.toml"


def inject(fault, cell=1):
    return f'[[step]]\ndo = "inject"\nfault = "{fault}"\ncell = {cell}\n'


@pytest.mark.parametrize("pack", ["home-16s", "e-bike-13s", "contactor-13s", "stack-27s"])
def test_a_sound_board_passes_and_is_left_off(bms, bench, tmp_path, pack):
    result = bms(
        "commission", pack, "--sim", "--state-dir", tmp_path, "--report", tmp_path / "r.md"
    )
    assert (result.status, "steps passed, on the simulator" in result.out) == (0, True)
    assert "No board was tested" in (tmp_path / "r.md").read_text()
    assert not any(bench.ladder.device.switches)
    assert not bench.ladder.panel.active
    assert not list(tmp_path.glob("state*"))


def test_every_shipped_mistake_is_tried_here():
    assert {*NAMED, "sound"} == set(shipped_names("miswiring"))


@pytest.mark.parametrize("pack", ["home-16s", "e-bike-13s"])
@pytest.mark.parametrize("mistake", NAMED)
def test_the_mistake_is_named_first(bms, pack, mistake):
    result = bms("commission", pack, "--sim", mistake)
    assert result.status == 1
    assert NAMED[mistake] in result.out.partition("FAILED: ")[2].partition("\n")[0]


@pytest.mark.parametrize(
    ("board", "named"),
    [
        (inject("swapped_sense_wires", 13), "Swapped taps: the two wires of cell 13"),
        (inject("charge_switch_shorted"), "The charge FET does not open"),
        (inject("contactor_welded"), "contactor"),
        (inject("open_sense_wire", 5), "Cell"),
        (inject("bleed_stuck", 4), "Cell 4 is out"),
        (inject("bus_errors"), "transfers failed"),
        ("[sensors]\ninputs = [1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 15]\n", "off by one"),
        ("[sensors]\ncurrent_gain = 0.5\n", "shunt_mohm should be 0.5"),
        ("[sensors]\ntemperature_offset_c = 12\n", "not of 10 kΩ"),
    ],
)
def test_further_mistakes(bms, tmp_path, board, named):
    result = bms("commission", "contactor-13s", "--sim", scenario(tmp_path, board))
    assert named in result.out.partition("FAILED: ")[2].partition("\n")[0]


def test_the_calibration_undoes_the_boards_errors(bms, tmp_path):
    board = scenario(tmp_path, "[sensors]\nvoltage_offset_v = 0.02\ncurrent_gain = 1.1\n")
    bms("commission", "e-bike-13s", "--sim", board, "--report", tmp_path / "r.md")
    table = (tmp_path / "r.md").read_text().partition("```toml")[2].rstrip("`\n")
    pack = tmp_path / "pack.toml"
    pack.write_text((SHIPPED / "packs" / "e-bike-13s.toml").read_text() + table)
    calibration = load_pack(str(pack)).calibration
    assert calibration.cell_mv == pytest.approx([-20] * 13, abs=1)
    assert calibration.current_gain == pytest.approx(1 / 1.1, abs=0.005)


def test_a_bleed_that_the_chip_cannot_see_is_found_with_the_meter(bms, bench, monkeypatch):
    def unloaded(self, seconds, real=Ladder._pass):
        self._bleed_ohm, ohm = 1e9, self._bleed_ohm
        real(self, seconds)
        self._bleed_ohm = ohm

    monkeypatch.setattr(Ladder, "_pass", unloaded)
    assert bms("commission", "e-bike-13s", "--sim").status == 0
    assert sum("should be bleeding" in request.text for request in bench.asked) == 13


@pytest.mark.parametrize("way", ["q", "signal", "bug"])
def test_every_way_out_opens_the_switches_and_it_resumes(bms, bench, way):
    def leave(request):
        if request.job is Job.SWITCHES_V:
            assert all(bench.ladder.device.switches)
            if way == "bug":
                raise ZeroDivisionError
            signal.raise_signal(signal.SIGTERM) if way == "signal" else None
            return way if way == "q" else None
        return None

    bench.instead = leave
    if way == "bug":
        with pytest.raises(ZeroDivisionError):
            bms("commission", "contactor-13s", "--sim")
    else:
        result = bms("commission", "contactor-13s", "--sim")
        assert (result.status, "NOT FINISHED" in result.out) == (1, True)
    assert not any(bench.ladder.device.switches)
    assert not bench.ladder.panel.active
    bench.instead, bench.asked = lambda _: None, []
    assert bms("commission", "contactor-13s", "--sim").status == 0
    jobs = {request.job for request in bench.asked}
    assert Job.LADDER_V in jobs
    assert not jobs & {Job.WARM, Job.SHUNT_A}


def test_a_skipped_step_has_not_passed_and_a_typo_is_asked_again(bms, bench):
    typos = iter(["warm", "nan", "25,0 °C"])
    bench.instead = lambda r: next(typos) if r.job is Job.ROOM_C else {Job.SHUNT_A: "s"}.get(r.job)
    result = bms("commission", "e-bike-13s", "--sim")
    assert (result.status, result.out.count("not a number")) == (1, 2)
    assert "go on with: Shunt." in result.out
    assert bench.ladder.shunt_a == 0


def test_nothing_is_touched_with_cells_connected(bms, bench):
    bench.instead = lambda _: "n"
    assert (bms("commission", "e-bike-13s", "--sim").status, len(bench.asked)) == (1, 1)


@pytest.mark.parametrize(("gain", "status"), [(0.82, 1), (1.12, 1), (1.01, 0)])
def test_a_shunt_that_is_too_large_to_calibrate_must_be_right(bms, tmp_path, gain, status):
    board = scenario(tmp_path, f"[sensors]\ncurrent_gain = {gain}")
    text = (SHIPPED / "packs/home-16s.toml").read_text()
    (tmp_path / "pack.toml").write_text(text.replace("shunt_mohm = 0.25", "shunt_mohm = 0.15"))
    result = bms("commission", tmp_path / "pack.toml", "--sim", board)
    assert (result.status, "Wrong shunt value" in result.out) == (status, bool(status))


def test_the_chips_own_error_hides_no_dead_bleed(bms, tmp_path):
    text = (SHIPPED / "packs/e-bike-13s.toml").read_text()
    (tmp_path / "pack.toml").write_text(text.replace("bleed_ohm = 47 ", "bleed_ohm = 2000 "))
    board = scenario(tmp_path, f"[sensors]\nvoltage_offset_v = 0.04\n{inject('bleed_open', 3)}")
    result = bms("commission", tmp_path / "pack.toml", "--sim", board)
    assert "Dead bleed resistor, or its FET, at cell 3." in result.out


def test_an_output_that_cannot_be_turned_off_is_not_hidden(bms, bench):
    def leave(request):
        bench.ladder.failures.lines_broken = request.job is Job.IS_ON
        return "q" if request.job is Job.IS_ON else None

    bench.instead = leave
    result = bms("commission", "contactor-13s", "--sim")
    assert (result.status, "may be live" in result.err) == (1, True)
    assert "Both switches are open" not in result.out
