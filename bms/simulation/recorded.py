"""The --out and --report of `sim` and `replay`."""

import tempfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path

from bms.settings.pack import Pack
from bms.storage.output_file import refuse_overwriting, whole_file
from bms.storage.run_log import RunLog


@contextmanager
def recorded(
    pack: Pack,
    thermistors: int,
    out: Path | None,
    page: Path | None,
    title: str,
    inputs: Sequence[Path | str],
) -> Iterator[RunLog | None]:
    """A run log for as long as the block lasts, if one of the two files is wanted."""
    if not (out or page):
        yield None
        return
    with ExitStack() as resources:
        if out:
            refuse_overwriting(out, inputs)
        if page:
            # Both can fail, and should before the run, not after it.
            from bms.lab.reader.log import Log
            from bms.lab.report.run_page import run_page

            refuse_overwriting(page, [*inputs, *filter(None, [out])])
            page_file = resources.enter_context(whole_file(page))
        out = out or Path(resources.enter_context(tempfile.TemporaryDirectory()), "run.csv")
        with whole_file(out) as file:
            yield RunLog(file, pack, thermistors)
        if page:
            page_file.write(run_page(Log(out), title))
