import importlib
import inspect
import pkgutil

import pytest

from bms.cli import commands
from bms.errors import InputError
from bms.fault_names import YIELDING, Name
from tests.support import make_pack


def test_help_lists_every_command_in_a_group(bms):
    shown = bms("--help").out
    for found in pkgutil.iter_modules(commands.__path__, "bms.cli.commands."):
        for name, function in inspect.getmembers(
            importlib.import_module(found.name), inspect.isfunction
        ):
            if function.__module__ == found.name and not name.startswith("_"):
                assert f"\n  {name.replace('_', '-')} " in shown
    assert "Set up a board:\n  probe " in shown


@pytest.mark.parametrize("command", ["set-soc", "forget-cell"])
def test_a_mistyped_option_and_a_negative_number_are_each_named(bms, command):
    for arguments in ([5, "--stat-dir", "x"], ["--stat-dir", "x", 5]):
        assert "No such option: --stat-dir" in bms(command, *arguments).err
    result = bms(command, -5, "--state-dir", "x")
    assert (result.status, "Invalid value" in result.err) == (2, True)


def test_no_csv_is_written_under_a_workbooks_name(bms, tmp_path):
    result = bms("sim", "demo", "--out", tmp_path / "run.xlsx")
    assert (result.status, ".csv" in result.err, (tmp_path / "run.xlsx").exists()) == (
        2,
        True,
        False,
    )


def test_an_endless_file_is_not_resumed(bms):
    assert "over 50 MB" in bms("sim", "demo", "--resume", "/dev/zero").err


def test_a_name_may_hold_a_joined_emoji_but_no_control_character():
    layout, farmer = {"cell": "generic-nmc", "series": 3}, "\U0001f469\u200d\U0001f33e"
    assert make_pack(pack=layout | {"name": farmer}).name == farmer
    with pytest.raises(InputError, match="control character"):
        make_pack(pack=layout | {"name": "a\x1b[2J"})


def test_only_the_first_releases_fault_names_are_closed_to_an_owners_rules():
    assert len(set(Name) - YIELDING) == 51
    assert Name.HOST_SHUTDOWN in YIELDING
