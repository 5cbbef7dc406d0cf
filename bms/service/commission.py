"""`bms commission`: picks the board, and keeps the progress and the report."""

import hashlib
from contextlib import ExitStack, suppress
from datetime import datetime
from pathlib import Path

from bms.commissioning.programme import FORMAT, Progress, lead
from bms.commissioning.report import report
from bms.commissioning.session import Session
from bms.commissioning.technician import Technician
from bms.errors import InputError
from bms.service.board import open_board, require_afe
from bms.service.off import MAY_BE_LIVE
from bms.service.signals import catch_signals
from bms.settings.pack import Pack
from bms.storage import state_dir
from bms.storage.output_file import cannot_write, refuse_overwriting, whole_file
from drivers.system_clock import SystemClock
from hal.errors import HardwareError


def commission(
    pack: Pack,
    scenario: str | None,
    person: Technician,
    given: Path | None,
    out: Path | None,
    afresh: bool,
) -> tuple[Progress, Path]:
    """Returns what was found, and where the report is. The BMS's own state is never opened."""
    afe, simulated = require_afe(pack), scenario is not None
    folder = given or (state_dir.default_dir(True) if simulated else state_dir.user_dir())
    # A simulation's results must never pass for a board's.
    stem = folder / (state_dir.COMMISSIONING + "-simulated" * simulated)
    if out:
        refuse_overwriting(out, pack.files, folder)
    with ExitStack() as resources:
        session, digest = _session(pack, scenario, person, resources)
        progress = (None if afresh else _resumed(stem, digest)) or Progress(digest=digest)
        paths = [stem.with_suffix(".md"), *filter(None, [out])]

        def save() -> None:
            date = datetime.now().astimezone().isoformat(" ", "minutes")
            try:
                folder.mkdir(mode=0o750, parents=True, exist_ok=True)
                state_dir.write_whole(stem.with_suffix(".json"), progress.model_dump_json())
            except OSError as error:
                raise cannot_write(folder, error) from None
            for path in paths:
                with whole_file(path) as file:
                    file.write(report(progress, pack, afe, simulated, date))

        try:
            lead(session, progress, save)
        except HardwareError as error:
            raise HardwareError(f"{error}\n{MAY_BE_LIVE}") from None
    return progress, paths[-1]


def _session(
    pack: Pack, name: str | None, person: Technician, resources: ExitStack
) -> tuple[Session, str]:
    """With a digest of all that its results depend on."""
    afe, stop_signals = require_afe(pack), catch_signals(resources)
    board = [afe, pack.series, pack.gpio, pack.protections, pack.balancing.bleed_ohm]
    if name is None:
        wires, lines = open_board(pack, resources)
        session = Session(pack, afe, wires, lines, SystemClock(), person, stop_signals)
    else:
        from bms.settings.scenario import load_miswiring
        from bms.simulation.technician import SimulatedTechnician

        scenario = load_miswiring(name)
        board.append(scenario.file)
        who = SimulatedTechnician(scenario, pack, afe, person.tell)
        session = Session(pack, afe, who.wires, who.lines, who.ladder, who, stop_signals)
    return session, hashlib.sha256(repr(board).encode()).hexdigest()


def _resumed(stem: Path, digest: str) -> Progress | None:
    """A test that has passed, or was of other settings, begins again."""
    path, saved = stem.with_suffix(".json"), None
    with suppress(OSError, ValueError):
        saved = Progress.model_validate_json(path.read_bytes())
    if saved and saved.format > FORMAT:
        raise InputError(f"{path} is newer than this version reads. Upgrade Cellwarden.")
    return saved if saved and saved.digest == digest and not saved.passed else None
