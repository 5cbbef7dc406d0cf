"""Writing a result file whole or not at all."""

import filecmp
import os
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import count
from pathlib import Path
from typing import TextIO

from bms.errors import InputError
from bms.progress import note
from bms.storage import own_files

_WORKBOOKS = (".xlsx", ".xlsm", ".xls", ".ods")


def refuse_overwriting(
    path: Path, inputs: Iterable[Path | str] = (), state_folder: Path | None = None
) -> None:
    """Neither an input nor a BMS's state. `state_folder` need not exist yet."""
    if what := own_files.describe(path, state_folder):
        raise InputError(f"{path}: this is {what}, and would be overwritten. Choose another name.")
    if path.suffix.lower() in _WORKBOOKS:
        raise InputError(
            f"{path}: no workbook is written. Name a .csv file, which a spreadsheet opens."
        )
    if any(own_files.same_file(path, source) for source in inputs):
        raise InputError(
            f"{path}: this is an input, and would be overwritten. Choose another name."
        )


def cannot_write(path: Path, error: OSError) -> InputError:
    return InputError(f"{path}: cannot be written: {error.strerror}.")


@contextmanager
def whole_file(path: Path, settings: bool = False) -> Iterator[TextIO]:
    """The file takes its name only once the block has ended well.

    A `settings` file that it replaces may have been edited by hand, and is kept.
    """
    try:
        if path.exists() and not path.is_file():
            # A pipe or a device cannot be replaced.
            with path.open("w", encoding="utf-8", newline="") as file:
                yield file
            return
        target = path.resolve()
        partial = target.with_name(f".{target.name}.{os.getpid()}.partial")
        try:
            with partial.open("w", encoding="utf-8", newline="") as file:
                yield file
            if settings and target.exists() and not filecmp.cmp(partial, target, shallow=False):
                _keep_a_copy(target)
            partial.replace(target)
        finally:
            partial.unlink(missing_ok=True)
    except BrokenPipeError:
        # Whoever read our output has gone, which is not the fault of this file.
        raise
    except OSError as error:
        raise cannot_write(path, error) from None


def _keep_a_copy(path: Path) -> None:
    names = (path.with_name(f"{path.name}.{number}.bak") for number in count(1))
    shutil.copy2(path, copy := next(name for name in names if not name.exists()))
    note(f"{path.name} was there already, and is kept as {copy.name}.")
