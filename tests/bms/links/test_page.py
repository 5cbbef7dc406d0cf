"""The page in a real browser, on a simulated day that the test steers."""

import json
import threading
import time
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from urllib.parse import parse_qs
from urllib.request import urlopen

import pytest

from bms.control.commands import SetSoc
from bms.links.bank_feed import BankFeed
from bms.links.web.app import App
from bms.links.web.link import serve
from bms.links.worker import Worker
from bms.settings.links import Web
from bms.storage.recorder import Recorder
from tests.bms.bank.test_combiner import COLD, Two, pack
from tests.bms.links.support import LinkedRig, free_port
from tests.browser import open_tab
from tests.support import wait_for

TOKEN = "0123456789abcdef"
PHONE, LAPTOP = (360, 740), (1280, 900)


class Day(LinkedRig):
    """Three hours with an overload, a loose wire and a short, and then the present."""

    def __init__(self, path):
        self.recorder, zero_unix_s = None, time.time() - 11_000
        gpio = {"heater": 12, "fan": 13}
        super().__init__({"web": {"allow_writes": True}}, {"gpio": gpio}, plant={"soc_percent": 70})
        self.feed.database, self.feed.unix_s = path, lambda: zero_unix_s + self.plant.now_s()
        self.recorder = Recorder(path, self.pack, 3, lambda: zero_unix_s, self.loop.submit)
        self.idle(3600).connect(load_a=25).run(2).connect().run(30)
        self.overload_unix_s = zero_unix_s + 3602
        self.idle(3600).inject("open_sense_wire", cell=4).run(20).repair().run(30)
        self.idle(1800).inject("short_circuit").run(0.5).repair().connect().run(60).idle(1800)

    def idle(self, seconds):
        self.cycle_s = 10
        self.connect(load_a=1).run(seconds).cycle_s = 0.25
        return self

    def _publish(self, snapshot):
        super()._publish(snapshot)
        if self.recorder:
            self.recorder.record(snapshot)


@contextmanager
def served(feed):
    settings = Web(port=free_port(), allow_writes=True)
    app = App(settings, feed, TOKEN)
    worker = Worker("web", partial(serve, settings, app), feed)
    try:
        yield settings.url
    finally:
        worker.close()


@pytest.fixture(scope="module")
def tab(tmp_path_factory):
    with open_tab(tmp_path_factory.mktemp("profile")) as tab:
        yield tab


@pytest.fixture
def day(tmp_path):
    rig = Day(tmp_path / "state.db")
    with served(rig.feed) as rig.url:
        yield rig
    rig.recorder.close(rig.plant.now_s())


def visit(tab, url, size=PHONE):
    tab.call("Page.navigate", url="about:blank")
    tab.resize(*size, touch=size == PHONE)

    def opened():
        if not tab.text("name"):
            tab.call("Page.navigate", url=url)
        return tab.text("name")

    wait_for(opened)


def period(tab):
    found = parse_qs(tab.value("location.hash")[1:])
    return int(found["span"][0]), int(found.get("end", [0])[0])


def cell_rows(tab):
    rows = tab.value("[...document.getElementById('cells').children].map((row) => row.innerText)")
    return [row.split()[0] for row in rows]


def chart(tab, title):
    """The figure's script, and the box of its plot, scrolled into view."""
    figures = "[...document.querySelectorAll('figure')]"
    figure = f"{figures}.find((each) => each.innerText.startsWith('{title}'))"
    wait_for(lambda: tab.value(f"{figure}?.querySelector('.u-over').clientWidth"))
    tab.value(f"{figure}.scrollIntoView({{block: 'center'}})")
    return figure, tab.value(f"{figure}.querySelector('.u-over').getBoundingClientRect().toJSON()")


def test_history_on_a_phone(tab, day):
    now_s = day.feed.unix_s()
    visit(tab, f"{day.url}#span=14400")
    figure, box = chart(tab, "Current")
    x, y = box["right"] - (now_s - day.overload_unix_s) / 14_400 * box["width"], box["y"] + 40
    tab.touch((x + 1, y))
    wait_for(lambda: "-25.0 to" in tab.value(f"{figure}.innerText"))

    for span_s in (4800, 1600):
        tab.click("zoom-in")
        assert period(tab) == (span_s, pytest.approx(day.overload_unix_s + span_s / 2, abs=150))
    before = period(tab)
    tab.call("Page.reload")
    wait_for(lambda: "drew too much" in tab.text("events") and "short" not in tab.text("events"))
    assert period(tab) == before

    _, box = chart(tab, "Current")
    tab.touch(*((box["x"] + share * box["width"], box["y"] + 40) for share in (0.25, 0.4, 0.5)))
    wait_for(lambda: period(tab)[0] == pytest.approx(400, abs=20))
    assert tab.value("document.documentElement.scrollWidth") <= PHONE[0]


def test_a_loose_wire_flattens_no_chart_and_a_plot_shows_what_tripped(tab, day):
    visit(tab, day.url, LAPTOP)
    chart(tab, "Cells, V (spikes go off the scale)")
    now_s = day.feed.unix_s()
    tab.value(f"""import('./kinds.js').then(async ({{ kinds }}) => {{
        const h = await (await fetch('api/history?from={now_s - 86_400}&to={now_s}')).json();
        const [calm, all] = [kinds(h, 1)[4].calm, h.cell_min_v].map((v) => v.filter(Boolean));
        window.scale = [Math.max(...calm) - Math.min(...calm), Math.min(...all)];
    }})""")
    span_v, lowest_v = wait_for(lambda: tab.value("window.scale"))
    assert (span_v < 0.6, lowest_v < 3) == (True, True)

    tab.enter("event-filter", "blocking")
    wait_for(lambda: "Over:" not in tab.text("events") and "short" in tab.text("events"))
    for words, note in (("short circuit", "too fast to record"), ("drew too much", "")):
        rows = "[...document.querySelectorAll('#events li')]"
        row = f"{rows}.find((li) => li.innerText.includes('{words}'))"
        tab.value(f"{row}.querySelector('button').click()")
        wait_for(lambda: "Discharge current, A (the limit is" in tab.text("capture-charts"))
        assert (note in tab.text("capture-note"), bool(tab.text("capture-note"))) == (
            True,
            bool(note),
        )
        tab.value("document.getElementById('capture').close()")


def test_the_controls(tab, day):
    visit(tab, day.url)
    wait_for(lambda: "Heater\tOff" in tab.text("limits"))
    tab.enter("token", TOKEN)
    tab.click("hold-charge")
    wait_for(lambda: tab.text("outcome") == "Charging is now held off.")
    wait_for(lambda: day.run(1) and "held by web" in tab.text("limits"))
    tab.call("Page.reload")
    wait_for(lambda: "held by web" in tab.text("limits"))
    tab.click("hold-charge")
    wait_for(lambda: tab.text("outcome") == "Charging is now held off.")
    assert day.run(3).last.charge_reasons == ("held_by_web",)
    assert tab.text("sentence") == "The pack is not charging for now: held by web."

    for amps, place, words in ((4, "outcome", "limited to 4 A"), (99, "refusal", "nothing was")):
        tab.enter("lower-value", amps)
        tab.click("lower-set")
        wait_for(lambda place=place, words=words: words in tab.text(place))
    assert day.feed.wishes() == {"web": {"charge_a": 4}}

    # The command is held up on its way for longer than the page would wait.
    unix_s = day.feed.unix_s
    tab.value("""{
        const send = fetch;
        const held = (...asked) => new Promise((go) => (window.late = () => go(send(...asked))));
        fetch = (route, how) => (how.method ? held : send)(route, how);
    }""")
    tab.click("release-charge")
    wait_for(lambda: tab.value("Boolean(window.late)"))
    day.feed.unix_s = lambda: unix_s() + 7
    tab.value("late()")
    wait_for(lambda: "too late" in tab.text("refusal"))
    assert day.feed.held("web") == ("charge",)

    tab.value("fetch = () => Promise.reject(new TypeError('Failed to fetch'))")
    tab.click("release-charge")
    wait_for(lambda: tab.text("refusal").startswith("The BMS cannot be reached."))


def test_the_worst_comes_first_with_its_cell_and_no_verdict_lingers(tab, day):
    day.cells.soc[:] = 0.99
    day.connect().command("clear").run(30)
    day.loop.submit(SetSoc(99))
    visit(tab, day.url)
    wait_for(lambda: day.run(5) and "all right" in tab.text("sentence"))
    assert "soc_high" in day.active
    assert tab.value("document.getElementById('trouble').hidden")

    day.inject("dead_cell", cell=4).run(15)
    wait_for(lambda: "because cell 4 shows almost no voltage" in tab.text("sentence"))
    assert tab.text("faults").startswith("Cell 4 shows")
    assert [row for row in cell_rows(tab) if "!" in row] == ["4!"]
    spans = "[...document.querySelectorAll('#cells .odd span')]"
    assert tab.value(f"{spans}.filter((span) => span.scrollWidth > span.clientWidth).length") == 0

    day.repair().inject("dead_bus").run(10)
    wait_for(lambda: "may still be closed" in tab.text("sentence"))
    assert "Switch open" not in tab.text("limits")
    wake = "document.dispatchEvent(new Event('visibilitychange'))"
    said = tab.value(f"{wake}, document.getElementById('sentence').innerText")
    assert said == "The pack's condition is not known yet."


def bank_feed():
    bank = Two()
    feed = BankFeed(bank.whole, lambda: bank.now_s, time.time)
    feed.absent = bank.combiner.absent(0)
    return bank, feed


def dead_cell_in_b(bank):
    dead = COLD | {"name": "dead_cell", "blocks": ["charge", "discharge"], "cell": 4}
    off = {"charge_switch": False, "discharge_switch": False}
    off |= {"charge_reasons": ["dead_cell"], "discharge_reasons": ["dead_cell"]}
    return bank.run(
        pack(-10), pack(faults=[dead], cell_v=[3.3] * 3 + [0.0] + [3.3] * 11, **off)
    ).status


def test_a_bank_has_a_page_while_it_waits_and_marks_the_right_cell(tab):
    bank, feed = bank_feed()
    with served(feed) as url:
        visit(tab, url)
        wait_for(lambda: "waiting for its packs" in tab.text("advice"))
        feed.show(dead_cell_in_b(bank))
        wait_for(lambda: "B has stopped" in tab.text("sentence"))
        assert "empty in" in tab.text("readings")
        rows = cell_rows(tab)
        assert rows[rows.index("b") + 4] == "4!" == next(row for row in rows if "!" in row)


@pytest.mark.long
def test_history_is_read_outside_the_bms_and_eight_clients_are_all_answered(day, monkeypatch):
    monkeypatch.setattr("bms.links.web.history.read_points", None)
    url, now_s, answers = day.url.rstrip("/"), day.feed.unix_s(), []

    def ask():
        with urlopen(
            f"{url}/api/history?from={now_s - 365 * 86_400}&to={now_s}", timeout=60
        ) as reply:
            answers.append(min(filter(None, json.load(reply)["current_min_a"])))

    def listening():
        with suppress(OSError), urlopen(f"{url}/api/status", timeout=5):
            return True

    wait_for(listening)
    with ExitStack() as clients:
        for _ in range(8):
            client = threading.Thread(target=ask)
            client.start()
            clients.callback(client.join)
    assert answers == [pytest.approx(-25, abs=0.5)] * 8
