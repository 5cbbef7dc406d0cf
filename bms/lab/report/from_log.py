"""Writes the page of a log."""

from pathlib import Path

from bms.errors import InputError
from bms.lab.reader.account import open_log
from bms.lab.reader.hints import Hints
from bms.lab.report.reference import Reference, open_reference
from bms.lab.report.run_page import run_page
from bms.storage.output_file import refuse_overwriting, whole_file


def write_report(
    path: Path, hints: Hints, out: Path, references: list[Path], capacity_ah: float | None
) -> None:
    if capacity_ah is not None and not references:
        raise InputError(
            "--capacity-ah goes with --reference, whose charge counter it turns into SOC."
        )
    refuse_overwriting(out, [path, *references])
    with whole_file(out) as file:
        overlays = [Reference(open_reference(each, hints), capacity_ah) for each in references]
        file.write(run_page(open_log(path, hints), path.name, overlays))
