"""Judges the results of `mutmut run`, for the kernel and for the rest of the safety task.

It fails if either is under its floor, if a mutant of the kernel survives without an explanation
in equivalent_mutants.toml, or if an explanation there fits no survivor. With `--all` it lists the
other survivors too.

mutmut changes only the bodies of plain functions and methods. It skips decorated ones, such as
properties, and all that stands outside a function, such as constants and the transition table.
Nor does it delete a statement. The score says nothing of those.
"""

import json
import sys
import tomllib
from collections import Counter
from pathlib import Path
from typing import NamedTuple

from mutmut.mutation.diff_apply import get_diff_for_mutant
from mutmut.stats import status_by_exit_code
from mutmut.utils.file_utils import walk_mutatable_files

KERNEL = ("bms.safety.", "bms.timer.")
KERNEL_FLOOR, REST_FLOOR = 0.99, 0.97
EXPLANATIONS = Path(__file__).with_name("equivalent_mutants.toml")


class Mutant(NamedTuple):
    name: str
    path: Path
    status: str

    @property
    def change(self):
        """Its function and its changed lines. Unlike its number, they outlast other edits."""
        module, _, function = self.name.partition("__mutmut_")[0].rpartition(".")
        function = function[2:].replace("ǁ", ".")
        diff = get_diff_for_mutant(self.name, path=self.path).splitlines()[2:]
        new, old = ([x[1:].strip() for x in diff if x.startswith(sign)] for sign in "+-")
        changed = [line for line in new if line not in old] or ["without", *old]
        return f"{module}.{function}", " ".join(changed)


def results():
    for path in walk_mutatable_files():
        codes = json.loads(Path(f"mutants/{path}.meta").read_text())["exit_code_by_key"]
        yield from (Mutant(name, path, status_by_exit_code[code]) for name, code in codes.items())


def survivors(mutants):
    return [mutant for mutant in mutants if mutant.status not in ("killed", "timeout")]


def reaches(floor, title, mutants):
    total = len(mutants)
    killed = total - len(survivors(mutants))
    print(f"{title}: {killed} of {total} mutants killed, {killed / total:.2%}; needs {floor:.0%}.")
    return killed >= floor * total


def all_explained(kernel):
    entries = tomllib.loads(EXPLANATIONS.read_text())["equivalent"]
    explained = Counter(
        (entry["function"], line) for entry in entries if entry["why"] for line in entry["mutated"]
    )
    found = Counter(mutant.change for mutant in kernel if mutant.status == "survived")
    for function, line in found - explained:
        print(f"Kill this with a test, or explain it in {EXPLANATIONS.name}: {function}: {line}")
    for function, line in explained - found:
        print(f"No such survivor. Take it out of {EXPLANATIONS.name}: {function}: {line}")
    return found == explained


def main():
    mutants = list(results())
    if unjudged := Counter(m.status for m in survivors(mutants) if m.status != "survived"):
        print(f"Some mutants have no verdict: {dict(unjudged)}. `mutmut results` lists them.")
    kernel = [mutant for mutant in mutants if mutant.name.startswith(KERNEL)]
    rest = [mutant for mutant in mutants if not mutant.name.startswith(KERNEL)]
    if "--all" in sys.argv:
        for mutant in rest:
            if mutant.status == "survived":
                print(*mutant.change, sep=": ")
    passed = [
        not unjudged,
        all_explained(kernel),
        reaches(KERNEL_FLOOR, "The kernel", kernel),
        reaches(REST_FLOOR, "The rest of the safety task", rest),
    ]
    return not all(passed)


if __name__ == "__main__":
    sys.exit(main())
