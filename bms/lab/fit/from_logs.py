"""From test logs to a cell file on the disk, and its report."""

from contextlib import ExitStack, closing
from pathlib import Path

from bms.lab.fit.campaign import read_test
from bms.lab.fit.cell_file import cell_text
from bms.lab.fit.fitting import Fit, fit
from bms.lab.reader.account import open_log
from bms.lab.reader.hints import Hints
from bms.progress import Progress
from bms.storage.output_file import refuse_overwriting, whole_file


def write_cell_file(
    logs: list[Path],
    hints: Hints,
    out: Path,
    page: Path | None,
    source: str | None,
    only_c: list[float] | None,
    points: list[float] | None,
) -> Fit:
    refuse_overwriting(out, logs)
    with (
        whole_file(out, settings=True) as file,
        closing(Progress()) as progress,
        ExitStack() as resources,
    ):
        if page:
            from bms.lab.report.fit_page import fit_page

            refuse_overwriting(page, [*logs, out])
            page_file = resources.enter_context(whole_file(page))
        tests = []
        for number, path in enumerate(logs, 1):
            if progress.due():
                progress.show(f"Reading log {number} of {len(logs)}")
            tests.append(read_test(open_log(path, hints)))
        result = fit(
            tests, source or f"Fitted by `bms fit` to {len(logs)} test logs.", only_c, points
        )
        file.write(
            cell_text(result.content, ["Made by `bms fit`. What its logs left out:", *result.gaps])
        )
        if page:
            page_file.write(fit_page(result, out.name))
    return result
