"""A pytest plugin for mutmut. It collects one file at a time, the mutated module's own first.

Most mutants die there, in less time than it takes to collect all the tests that reach them.
"""

import os
from collections import defaultdict


def mutated_module():
    """As in "fet". None in mutmut's other runs, which are left as they are."""
    mutant = os.environ.get("MUTANT_UNDER_TEST", "")
    return mutant.split(".")[-2] if "__mutmut_" in mutant else None


def pytest_collection():
    return True if mutated_module() else None


def pytest_runtestloop(session):
    if not (module := mutated_module()):
        return None
    by_file = defaultdict(list)
    for test in session.config.args:
        by_file[test.partition("::")[0]].append(test)
    for file in sorted(by_file, key=lambda file: not file.endswith(f"_{module}.py")):
        for item in session.perform_collect(by_file[file]):
            item.ihook.pytest_runtest_protocol(item=item, nextitem=None)
            if session.testsfailed:
                return True
    return True
