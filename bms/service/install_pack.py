"""The service's copy of a pack or bank file, and of the files that it names."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from bms.errors import InputError
from bms.service.install_host import File
from bms.settings.bank import Bank
from bms.settings.cell_file import load_cell
from bms.settings.files import shipped_names
from bms.settings.links import Links
from bms.settings.pack import Pack
from bms.settings.writing import as_toml, edited

INSTALLED = Path("/etc/cellwarden/pack.toml")
INSTALLED_BANK = Path("/etc/cellwarden/bank/bank.toml")


class _Reference(NamedTuple):
    table: str
    key: str
    value: str
    # For a file from outside the pack file's folder.
    new_name: str
    secret: bool


def copies(pack: Pack) -> list[File]:
    return _copies(pack, [*_cell(pack), *_secrets(pack.links)], INSTALLED)


def bank_copies(bank: Bank) -> list[File]:
    """Each pack's file gets a folder of its own. The bank needs none of a pack's secrets."""
    *files, own = _copies(bank.whole, [*_secrets(bank.whole.links)], INSTALLED_BANK)
    content = own.content
    for index, (_, pack, folder, *_) in enumerate(bank.members):
        name = Path(f"pack-{index + 1}", Path(pack.files[0]).name)
        files += _copies(pack, [*_cell(pack)], INSTALLED_BANK.parent / name)
        content = edited(content, ("pack", index, "file"), str(name))
        if folder:
            content = edited(content, ("pack", index, "state_dir"), folder)
    return [*files, File(INSTALLED_BANK, content)]


def _copies(pack: Pack, references: list[_Reference], target: Path) -> list[File]:
    """A file in or below the pack file's folder keeps its name, and any other gets a new one."""
    source = Path(pack.files[0])
    content = source.read_bytes()
    files: dict[Path, File] = {}
    for reference in references:
        place = f"{pack.source}: [{reference.table}] {reference.key}"
        name = Path(reference.value)
        try:
            data = (source.parent / name).read_bytes()
        except OSError as error:
            raise InputError(f"{place} cannot be read: {error.strerror}.") from None
        if reference.key == "cell":
            data = _standing_alone(source.parent / name, data)
        if name.is_absolute() or ".." in name.parts:
            name = Path(reference.new_name)
            content = edited(content, (*reference.table.split("."), reference.key), str(name))
        file = File(target.parent / name, data, reference.secret)
        if file.path == target or files.setdefault(file.path, file) != file:
            raise InputError(f"{place}: two files would become {file.path}. Rename one.")
    return [*files.values(), File(target, content)]


def _standing_alone(path: Path, content: bytes) -> bytes:
    """A cell file whose base is another file is written out whole."""
    cell = load_cell(str(path.absolute()))
    if cell.cell.base in (None, *shipped_names("cell")):
        return content
    return as_toml(cell.whole, [f"{path.name}, with all that its base gives."]).encode()


def _cell(pack: Pack) -> Iterator[_Reference]:
    if pack.cell_name not in shipped_names("cell"):
        yield _Reference("pack", "cell", pack.cell_name, "cell.toml", False)


def _secrets(links: Links) -> Iterator[_Reference]:
    mqtt, web = links.mqtt, links.web
    if mqtt and mqtt.ca_file:
        yield _Reference("links.mqtt", "ca_file", mqtt.ca_file, "mqtt-ca.pem", False)
    if mqtt and mqtt.password_file:
        yield _Reference("links.mqtt", "password_file", mqtt.password_file, "mqtt-password", True)
    if web and web.token_file:
        yield _Reference("links.web", "token_file", web.token_file, "web-token", True)
