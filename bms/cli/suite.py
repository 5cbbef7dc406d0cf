"""`bms sim`: one scenario in full, or several on all cores, and their JUnit report."""

import json
import re
import time
from contextlib import ExitStack, closing
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree import ElementTree

from bms.cli import sim
from bms.cli.summary import Summary
from bms.errors import InputError
from bms.storage.output_file import refuse_overwriting, whole_file
from bms.wording import clock_time

_NOT_IN_XML = re.compile("[^\t\n\r -\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]")


class Files(NamedTuple):
    out: Path | None
    report: Path | None
    save: Path | None
    junit: Path | None


class _Result(NamedTuple):
    facts: dict[str, Any]
    took_s: float


def run_suite(names: list[str], setup: sim.Setup, files: Files, as_json: bool) -> int:
    """Every scenario is checked before the first one runs."""
    out, page, save, junit = files
    if len(names) > 1 and (out or page or save):
        raise InputError("--out, --report and --save take one scenario. Name only one.")
    simulations = [setup.prepare(name) for name in names]
    resumed = [setup.resume] if setup.resume else []
    with ExitStack() as resources:
        if junit:
            inputs = [path for each in simulations for path in sim.inputs_of(each)]
            refuse_overwriting(junit, [*inputs, *resumed, *filter(None, [out, page, save])])
            report = resources.enter_context(whole_file(junit))
        if len(names) > 1:
            results = _run_several(names, setup, as_json)
        else:
            start_s, (simulation,) = time.monotonic(), simulations
            summary = sim.play(simulation, out, page, save, resumed)
            results = [_Result(sim.result_json(simulation, summary), time.monotonic() - start_s)]
            sim.show(simulation, summary, as_json)
        if junit:
            report.write(_junit(results))
    return 0 if all(result.facts["passed"] for result in results) else 1


def _run_several(names: list[str], setup: sim.Setup, as_json: bool) -> list[_Result]:
    from bms.cli.cores import on_all_cores

    results, width = [], max(map(len, names))
    with closing(on_all_cores(partial(_run_one, setup), names)) as outcomes:
        for name, result in zip(names, outcomes, strict=True):
            results.append(result)
            facts = result.facts
            if not as_json:
                print(
                    f"{'passed' if facts['passed'] else 'FAILED'}  {name:<{width}}  "
                    f"{clock_time(facts['duration_s']):>10} in {result.took_s:.1f} s",
                    *(f"        {failure}" for failure in facts["failures"]),
                    sep="\n",
                    flush=True,
                )
    passed = sum(result.facts["passed"] for result in results)
    if as_json:
        each = [result.facts for result in results]
        print(json.dumps({"passed": passed == len(names), "scenarios": each}))
    else:
        print(f"\n{passed} of {len(names)} scenarios passed.")
    return results


def _run_one(setup: sim.Setup, name: str) -> _Result:
    start_s, simulation = time.monotonic(), setup.prepare(name)
    summary = Summary(simulation.pack)
    simulation.run(summary.add)
    return _Result(sim.result_json(simulation, summary), time.monotonic() - start_s)


def _junit(results: list[_Result]) -> str:
    totals = {
        "name": "bms sim",
        "tests": str(len(results)),
        "failures": str(sum(not result.facts["passed"] for result in results)),
        "errors": "0",
        "time": f"{sum(result.took_s for result in results):.3f}",
    }
    root = ElementTree.Element("testsuites", totals)
    suite = ElementTree.SubElement(root, "testsuite", totals)
    for facts, took_s in results:
        case = ElementTree.SubElement(
            suite, "testcase", classname="scenario", name=facts["scenario"], time=f"{took_s:.3f}"
        )
        if failures := facts["failures"]:
            ElementTree.SubElement(case, "failure", message=failures[0]).text = "\n".join(failures)
    ElementTree.indent(root)
    text = _NOT_IN_XML.sub("?", ElementTree.tostring(root, "unicode"))
    return f'<?xml version="1.0" encoding="utf-8"?>\n{text}\n'
