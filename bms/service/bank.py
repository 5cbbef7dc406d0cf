"""`bms bank`: hears the packs, and serves the links. It sends no pack any command."""

import math
import sys
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path
from typing import Any

from bms.bank.combiner import Combiner
from bms.bank.roll import Known
from bms.bank.status import warning
from bms.control.scheduler import Deadline
from bms.errors import InputError
from bms.fault_names import Name
from bms.links.bank_feed import BankFeed
from bms.links.systemd import Supervisor
from bms.links.worker import Session, Worker
from bms.progress import note
from bms.service import bank_state
from bms.service.client import ask
from bms.service.links import broker_of, sessions
from bms.service.signals import catch_signals
from bms.settings.bank import Bank, Member
from bms.settings.bank_file import load_bank
from bms.storage.relay import Relay
from hal.errors import HardwareError

_CYCLE_S, _ANSWER_S, _SAVE_S = 0.25, 2.0, 60.0
# The lowest temperature of all, and the highest.
_THERMISTORS = 2

# By pack: its latest status and when that was made, or why there is none.
_Inbox = dict[str, tuple[Any, float] | str]


def run_bank(name: str, duration_s: float | None, folder: Path | None) -> None:
    bank, inbox = load_bank(name), _Inbox()
    path = bank_state.path_for(bank, folder)
    saved = bank_state.recall(path)
    feed = BankFeed(bank.whole, time.monotonic, time.time)
    links, sources = sessions(feed, _THERMISTORS), _sources(bank, inbox)
    stop_signals, supervisor = catch_signals(), Supervisor()
    for text in bank.whole.notes:
        note(text)
    _tell(f"Waiting up to {bank.wait_s:g} s for {len(bank.members)} packs.")
    if web := bank.whole.links.web:
        _tell(f"The page is at {web.url}")
    with ExitStack() as resources:
        for source, session in sources.items():
            resources.callback(Worker(source, session, feed).close)
        # The other links would have nothing true to say yet.
        if page := links.pop("web", None):
            resources.callback(Worker("web", page, feed).close)
        began_s = time.monotonic()
        combiner, deadline = Combiner(bank, began_s, saved), Deadline(_CYCLE_S, began_s)
        saver: Relay[dict[str, Known]] = Relay("saver", partial(bank_state.save, path), 2)
        resources.callback(saver.close)
        resources.callback(lambda: saver.put(combiner.roll.remembered()))
        end_s, complain_s = began_s + (duration_s or math.inf), began_s + bank.wait_s
        serving, saved_s = False, began_s
        while not stop_signals and (now_s := time.monotonic()) < end_s:
            _collect(bank, inbox, combiner)
            status, absent = combiner.update(now_s), combiner.absent(now_s)
            if now_s > saved_s + _SAVE_S or absent.keys() != feed.absent.keys():
                saved_s = now_s
                saver.put(combiner.roll.remembered())
            feed.pack, feed.absent = combiner.whole, absent
            if status:
                if saver.problem:
                    status["faults"].append(
                        warning(Name.STORAGE_FAILED, f"{path}: {saver.problem}")
                    )
                lines = feed.show(status)
                if not serving:
                    lines.insert(0, _counted(bank, status))
                    for link, session in links.items():
                        resources.callback(Worker(link, session, feed).close)
                    serving = True
                _tell(*lines)
            elif now_s > complain_s:
                missed = (f"{pack}: {why}." for pack, why in absent.items())
                _tell("No pack is heard, so nothing is sent.", *missed, *feed.problems())
                complain_s = math.inf
            supervisor.cycle_was_healthy(now_s)
            late_s, ended_s = now_s - deadline.due_s, time.monotonic()
            feed.timing = feed.timing.after(late_s, ended_s - now_s, deadline.advance(ended_s))
            time.sleep(max(deadline.due_s - ended_s, 0.0))
        supervisor.stopping()


def _sources(bank: Bank, inbox: _Inbox) -> dict[str, Session]:
    """A thread for each socket, so that a pack which hangs delays no other."""
    found: dict[str, Session] = {
        member.name: partial(_poll, member, Path(member.state_dir), inbox)
        for member in bank.members
        if member.state_dir
    }
    names = {member.mqtt_id: member.name for member in bank.members if member.mqtt_id}
    if mqtt := bank.whole.links.mqtt:
        from bms.links.mqtt.discovery import pack_id
        from bms.links.mqtt.listener import Listener

        for simulated in (False, True):
            if (own := pack_id(bank.whole.name, mqtt, simulated)) in names:
                raise InputError(
                    f"{bank.whole.source}: the bank and {names[own]} would both be bms/{own}. "
                    "Give the bank another [links.mqtt] id."
                )

        def deliver(node: str, state: Any, made_s: float) -> None:
            inbox[names[node]] = state, made_s

        if names:
            found["broker"] = Listener(broker_of(bank.whole, mqtt), names, deliver).serve
    return found


def _poll(
    member: Member, folder: Path, inbox: _Inbox, stop: threading.Event, _: Callable[[], None]
) -> None:
    while not stop.is_set():
        asked_s = time.monotonic()
        try:
            status = ask(folder, "status", _ANSWER_S)
            inbox[member.name] = (status, asked_s) if status else f"no BMS is running in {folder}"
        except (HardwareError, InputError) as error:
            inbox[member.name] = str(error).rstrip(".")
        stop.wait(2 * _CYCLE_S)


def _collect(bank: Bank, inbox: _Inbox, combiner: Combiner) -> None:
    for member in bank.members:
        news = inbox.pop(member.name, None)
        if isinstance(news, str):
            combiner.miss(member, news)
        elif news:
            combiner.hear(member, *news)


def _counted(bank: Bank, status: dict[str, Any]) -> str:
    links = bank.whole.links
    text = f"Counted {sum(pack['heard'] for pack in status['packs'])} of {len(bank.members)} packs."
    if status["simulated"] and links.inverters:
        text += " The limits are simulated. Keep any real battery off that inverter."
    return text


def _tell(*lines: str) -> None:
    """A closed terminal must not end the bank, and a pack's text must not steer one."""
    for line in lines:
        with suppress(OSError):
            print("".join(c if c.isprintable() else " " for c in line), file=sys.stderr)
