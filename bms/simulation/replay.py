"""A recorded log through the BMS, one cycle for each row."""

from contextlib import ExitStack, closing
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path

import numpy as np

from bms.control.memory import Memory
from bms.control.snapshot import Snapshot
from bms.errors import InputError
from bms.estimation.ocv import span_of
from bms.estimation.soc import CellSocs
from bms.lab.reader.account import tell_warnings
from bms.lab.reader.hints import Hints
from bms.lab.reader.log import Log, Row
from bms.progress import Progress, note
from bms.settings.chip import fitting_afe
from bms.settings.files import locate
from bms.settings.pack import Pack
from bms.settings.pack_file import build_pack, load_pack
from bms.simulation.host import Host
from bms.simulation.recorded import recorded
from bms.simulation.recording import DirectRecording, EmulatedRecording, for_replay
from bms.summary import Summary
from drivers.families import FAMILY_OF

_BATCH = 128


@dataclass(frozen=True)
class Options:
    config: str | None
    cell: str | None
    capacity_ah: float | None
    initial_soc: float | None
    afe: str
    out: Path | None
    report: Path | None
    series: int | None = None
    method: str | None = None


def replay(path: Path, hints: Hints, options: Options) -> tuple[Summary, int]:
    """Returns what it came to, and how many rows it had."""
    _check(options)
    log = Log(path, hints)
    pack = for_replay(_pack(log, options))
    if options.method:
        pack = replace(pack, soc=pack.soc.model_copy(update={"method": str(options.method)}))
    tell_warnings(log)
    row_count, peak_a = log.survey.rows, log.survey.evidence.peak_a
    recording = _recording(log, pack, options.afe, peak_a)
    summary = Summary(pack)
    host = Host(pack, recording.front_end, memory=Memory(_saved(pack, options)))
    with ExitStack() as resources:
        files = recorded(
            pack, recording.thermistors, options.out, options.report, path.name, [path, *pack.files]
        )
        run_log = resources.enter_context(files)
        progress = resources.enter_context(closing(Progress()))
        host.loop.start()
        rows, done = recording.play(), 0
        # In batches, which keeps each job's code in the processor's cache.
        while snapshots := [_cycle(host, row) for row in islice(rows, _BATCH)]:
            for snapshot in snapshots:
                summary.add(snapshot)
                if run_log:
                    run_log.write(snapshot)
            done += len(snapshots)
            if progress.due():
                progress.show(f"Row {done} of {row_count}")

    if summary.last and summary.last.soc is None:
        note(f"no row of {path} is plausible. Voltages must be those of single cells, in volts.")
    return summary, row_count


def _cycle(host: Host, row: Row) -> Snapshot:
    host.loop.was_off(row.off_s)
    return host.cycle(row.time_s)


def _check(options: Options) -> None:
    if (options.config is None) == (options.cell is None):
        raise InputError(
            "Give either --config PACK or --cell CELL, such as --cell generic-nmc. "
            "Only a sound trace needs neither."
        )
    if options.config is not None and options.capacity_ah is not None:
        raise InputError("--capacity-ah goes with --cell. A pack file has its own capacity.")
    if options.config is not None and options.series is not None:
        raise InputError("--series goes with --cell. A pack file has its own series count.")


def _pack(log: Log, options: Options) -> Pack:
    if options.cell is not None:
        locate(options.cell, "cell")
        layout = {
            "cell": options.cell,
            "series": _series(log, options),
            "capacity_ah": options.capacity_ah,
        }
        return build_pack({"pack": layout}, "the pack from --cell and --capacity-ah")
    pack = load_pack(str(options.config))
    log.expect_cells(pack.cells)
    if pack.cells != log.cells and not log.pack_voltage_only:
        raise InputError(
            f"{log.path} has {log.cells} cell voltage{'s' * (log.cells > 1)}, but {pack.source} "
            f"has {pack.cells}. Use the log's own pack file, or --cell."
        )
    return pack


def _series(log: Log, options: Options) -> int:
    if log.pack_voltage_only and options.series is None:
        raise InputError(
            f"{log.path}: the one voltage is a whole pack's, not a cell's. Add --series N, the "
            "number of cells in series, or use --config PACK."
        )
    log.expect_cells(options.series or log.cells)
    if not log.pack_voltage_only and options.series not in (None, log.cells):
        raise InputError(
            f"{log.path} has {log.cells} cell voltage{'s' * (log.cells > 1)}, not "
            f"{options.series}. Leave out --series."
        )
    return options.series or log.cells


def _recording(
    log: Log, pack: Pack, kind: str, peak_a: float
) -> DirectRecording | EmulatedRecording:
    if not log.thermistors:
        note(f"{log.path} has no temperatures, so no temperature fault can show.")
    if log.pack_voltage_only:
        note(
            f"each cell is taken to have 1/{pack.series} of the pack's voltage, at most "
            f"{log.survey.highest_v / pack.series:.2f} V, so no single cell's fault can show."
        )
    if kind == "direct":
        return DirectRecording(log, pack)
    afe = pack.afe or fitting_afe(pack, peak_a)
    if peak_a * afe.shunt_mohm > FAMILY_OF[afe.chip].counter_range_mv:
        note(
            f"{log.path} reaches {peak_a:g} A, more than the chip measures well with "
            f"{afe.shunt_mohm:.3g} mΩ."
        )
    return EmulatedRecording(log, pack, afe)


def _saved(pack: Pack, options: Options) -> CellSocs | None:
    """A saved value with no bounds of its own: only the voltage can vouch for it."""
    if options.initial_soc is None:
        return None
    empty, full = span_of(pack)
    soc = empty + options.initial_soc / 100 * (full - empty)
    return CellSocs(np.full(pack.cells, soc), np.zeros(pack.cells), np.ones(pack.cells))
