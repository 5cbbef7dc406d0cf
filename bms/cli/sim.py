"""`bms sim`."""

import json

from bms.cli.tables import print_table
from bms.errors import InputError
from bms.settings.files import shipped_names
from bms.settings.scenario import load_scenario
from bms.simulation.run import Result, Setup
from bms.simulation.suite import Files, run_suite
from bms.wording import clock_time


def list_scenarios(as_json: bool) -> None:
    found = {name: load_scenario(name).file.description for name in shipped_names("scenario")}
    if as_json:
        print(
            json.dumps({"scenarios": [{"scenario": k, "description": v} for k, v in found.items()]})
        )
    else:
        print_table(list(found.items()))


def sim(given: list[str], every: bool, setup: Setup, files: Files, as_json: bool) -> bool:
    """Returns whether every scenario passed."""
    names = (shipped_names("scenario") if every else []) + given
    if not names:
        raise InputError("Name a scenario, as in `bms sim demo`. `bms sim --list` shows them all.")

    def finished(name: str, result: Result) -> None:
        if len(names) == 1:
            print(json.dumps(result.facts) if as_json else result.story)
        elif not as_json:
            print(_line(name.ljust(max(map(len, names))), result), flush=True)

    each = [result.facts for result in run_suite(names, setup, files, finished)]
    passed = sum(facts["passed"] for facts in each)
    if len(names) > 1 and as_json:
        print(json.dumps({"passed": passed == len(names), "scenarios": each}))
    elif len(names) > 1:
        print(f"\n{passed} of {len(names)} scenarios passed.")
    return bool(passed == len(names))


def _line(name: str, result: Result) -> str:
    facts = result.facts
    return (
        f"{'passed' if facts['passed'] else 'FAILED'}  {name}  "
        f"{clock_time(facts['duration_s']):>10} in {result.took_s:.1f} s"
    ) + "".join(f"\n        {failure}" for failure in facts["failures"])
