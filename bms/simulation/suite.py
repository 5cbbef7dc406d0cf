"""Scenarios on all cores, and their JUnit report."""

import re
from collections.abc import Callable
from contextlib import ExitStack, closing
from functools import partial
from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree

from bms.errors import InputError
from bms.simulation.run import Result, Setup, inputs_of, run_alone, run_quietly
from bms.storage.output_file import refuse_overwriting, whole_file

_NOT_IN_XML = re.compile("[^\t\n\r -\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]")


class Files(NamedTuple):
    out: Path | None
    report: Path | None
    save: Path | None
    junit: Path | None


def run_suite(
    names: list[str], setup: Setup, files: Files, finished: Callable[[str, Result], None]
) -> list[Result]:
    """Every scenario is checked before the first one runs."""
    out, page, save, junit = files
    if len(names) > 1 and (out or page or save):
        raise InputError("--out, --report and --save take one scenario. Name only one.")
    benches = [setup.prepare(name) for name in names]
    resumed, results = [setup.resume] if setup.resume else [], []
    with ExitStack() as resources:
        if junit:
            inputs = [path for bench in benches for path in inputs_of(bench)]
            refuse_overwriting(junit, [*inputs, *resumed, *filter(None, [out, page, save])])
            report = resources.enter_context(whole_file(junit))
        if len(names) > 1:
            from bms.simulation.cores import on_all_cores

            outcomes = on_all_cores(partial(run_quietly, setup), names)
        else:
            outcomes = (run_alone(bench, out, page, save, resumed) for bench in benches)
        for name, result in zip(names, resources.enter_context(closing(outcomes)), strict=True):
            results.append(result)
            finished(name, result)
        if junit:
            report.write(_junit(results))
    return results


def _junit(results: list[Result]) -> str:
    totals = {
        "name": "bms sim",
        "tests": str(len(results)),
        "failures": str(sum(not result.facts["passed"] for result in results)),
        "errors": "0",
        "time": f"{sum(result.took_s for result in results):.3f}",
    }
    root = ElementTree.Element("testsuites", totals)
    suite = ElementTree.SubElement(root, "testsuite", totals)
    for facts, _, took_s in results:
        case = ElementTree.SubElement(
            suite, "testcase", classname="scenario", name=facts["scenario"], time=f"{took_s:.3f}"
        )
        if failures := facts["failures"]:
            ElementTree.SubElement(case, "failure", message=failures[0]).text = "\n".join(failures)
    ElementTree.indent(root)
    text = _NOT_IN_XML.sub("?", ElementTree.tostring(root, "unicode"))
    return f'<?xml version="1.0" encoding="utf-8"?>\n{text}\n'
