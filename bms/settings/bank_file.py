"""From a bank file to checked settings."""

import os
import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations
from typing import Self

from pydantic import model_validator

from bms.errors import InputError
from bms.settings import link_checks
from bms.settings.bank import SAME_V, Bank, Member, as_one
from bms.settings.files import locate, read_toml, shipped_names
from bms.settings.links import Links
from bms.settings.pack_file import load_pack
from bms.settings.table import Table, described, require, require_name, setting
from bms.settings.validation import validate

_MOST_PACKS = 16
_LONGEST_PERIOD_S = 2.0


class BankOptions(Table):
    name: str | None = described("The bank's name on the links. Default: the file's name.", None)
    wait_s: float = setting(1, 600, "How long at most to wait for every pack at the start.", 30.0)

    @model_validator(mode="after")
    def _check(self) -> Self:
        require_name(self.name)
        return self


class BankPack(Table):
    file: str = described(
        "The pack's file or a copy: a shipped name, or a path from the bank file."
    )
    state_dir: str | None = described(
        "The pack's `--state-dir`, if its BMS runs on this machine.", None
    )
    mqtt_id: str | None = described(
        "Or the ID in the pack's topic `bms/ID/state`, at the broker of `[links.mqtt]`.",
        None,
    )
    disconnected: bool = described(
        "Declares that the pack is off the DC bus, so the bank runs on without its data.", False
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        require(
            (self.state_dir is None) != (self.mqtt_id is None),
            "needs either state_dir or mqtt_id. Give one.",
        )
        require(
            self.state_dir is None or (bool(self.state_dir) and self.state_dir.isprintable()),
            "state_dir must be a folder's path.",
        )
        require(
            self.mqtt_id is None or re.fullmatch(r"[A-Za-z0-9_-]{1,80}", self.mqtt_id) is not None,
            "mqtt_id must be 1 to 80 letters, digits, _ and -.",
        )
        return self


class BankFile(Table):
    bank: BankOptions = BankOptions()
    pack: list[BankPack] = []
    links: Links = Links()


def is_bank(name: str) -> bool:
    """Of a name that may also be a pack's."""
    if name in shipped_names("bank"):
        return True
    content = read_toml(locate(name, "pack"))
    return "bank" in content or isinstance(content.get("pack"), list)


def load_bank(name: str) -> Bank:
    path = locate(name, "bank")
    source = name if path.stem == name else str(path)
    file = validate(BankFile, read_toml(path), source)
    if not 2 <= len(file.pack) <= _MOST_PACKS:
        raise InputError(
            f"{source}: a bank has 2 to {_MOST_PACKS} [[pack]] tables, not {len(file.pack)}. "
            "Keep the table of a pack that is away, with `disconnected = true`."
        )
    members = []
    for number, entry in enumerate(file.pack, 1):
        try:
            pack = load_pack(entry.file, path.parent)
        except InputError as error:
            raise InputError(f"{source}: [pack {number}] file: {error}") from None
        # Unlike Path's, this leaves an unknown user's name as it is.
        given = entry.state_dir and path.parent / os.path.expanduser(entry.state_dir)  # noqa: PTH111
        folder, title = os.path.realpath(given) if given else None, f"pack {number} ({pack.name})"
        members.append(Member(title, pack, folder, entry.mqtt_id, entry.disconnected))
    whole = as_one([member.pack for member in members], file.bank.name or path.stem, file.links)
    whole = replace(whole, source=source, files=(str(path),))
    for conflict in (*_conflicts(members, file.links), *link_checks.conflicts(whole)):
        raise InputError(f"{source}: {conflict}")
    whole = replace(whole, notes=tuple(link_checks.notes(whole)))
    return Bank(tuple(members), whole, file.bank.wait_s)


def _conflicts(members: list[Member], links: Links) -> Iterator[str]:
    for link in filter(links.may_write, Links.model_fields):
        yield f"[links.{link}] allow_writes: a bank takes no commands. Use a pack's own link."
    first = members[0].pack
    for number, (_, pack, _, mqtt_id, _) in enumerate(members, 1):
        place = f"[pack {number}] {pack.source}"
        if pack.series != first.series or abs(pack.absorption_v - first.absorption_v) > SAME_V:
            yield (
                f"{place} charges {pack.series} cells to {pack.absorption_v:g} V, and pack 1 "
                f"charges {first.series} to {first.absorption_v:g} V. In parallel they must agree."
            )
        if not pack.switches.shared_bus:
            yield f"{place} needs `shared_bus = true` in [switches]. Add it, and restart that pack."
        if mqtt_id and not links.mqtt:
            yield f"[pack {number}] mqtt_id needs a broker. Add [links.mqtt]."
        if mqtt_id and not (pack.links.mqtt and pack.links.mqtt.period_s <= _LONGEST_PERIOD_S):
            yield f"{place} needs [links.mqtt] with a period_s of {_LONGEST_PERIOD_S:g} or less."
    for (a, one), (b, other) in combinations(enumerate(members, 1), 2):
        if (one.state_dir, one.mqtt_id) == (other.state_dir, other.mqtt_id):
            yield f"[pack {a}] and [pack {b}] are the same pack. Give each its own."
