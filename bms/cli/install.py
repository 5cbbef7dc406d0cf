"""`bms install`."""

from functools import partial

from bms.progress import note, warn_unsafe
from bms.service.install import carry_out, obstacle, plan, plan_bank
from bms.service.install_host import this_host
from bms.settings.bank_file import is_bank, load_bank
from bms.settings.pack_file import load_pack


def install(name: str, dry_run: bool) -> None:
    host = this_host()
    if is_bank(name):
        bank = load_bank(name)
        steps, packs = plan_bank(bank, host), [member.pack for member in bank.members]
        notes, done = (
            bank.whole.notes,
            "The bank is running. `journalctl -u cellwarden-bank` has its log.",
        )
    else:
        pack = load_pack(name)
        steps, packs, notes = plan(pack, host), [pack], pack.notes
        done = "The service is running. After your next login, `bms status` answers."
    for text in notes:
        note(text)
    if dry_run:
        print(*steps.actions(), "Nothing was changed.", sep="\n", flush=True)
        if problem := obstacle(host):
            note(f"A real install would be refused. {problem}")
    else:
        carry_out(steps, host, partial(print, flush=True))
        print(done, flush=True)
    # Last, so that it stays on the screen.
    for pack in packs:
        warn_unsafe(pack.source, pack.warnings)
