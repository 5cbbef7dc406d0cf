import gzip
import io
import json
import socket
from contextlib import ExitStack, closing, suppress
from http.client import HTTPConnection
from urllib.parse import parse_qs, urlsplit

import pytest
from prometheus_client.parser import text_string_to_metric_families

from bms.control.timing import Timing
from bms.links.web.app import App
from bms.links.web.capture import capture_json
from bms.links.web.metrics import metrics
from tests.bms.links.support import HOSTILE, LinkedRig, free_port, running
from tests.browser import open_tab
from tests.proxy import PREFIX, reverse_proxy
from tests.support import wait_for

TOKEN = "0123456789abcdef"
GOOD = {"HTTP_AUTHORIZATION": f"Bearer {TOKEN}", "HTTP_ORIGIN": "http://localhost:8076"}
PROXIED = GOOD | {"HTTP_ORIGIN": "https://a.invalid", "HTTP_SEC_FETCH_SITE": "same-origin"}
HOLD = b'{"charge": true}'
LOWER = b'{"ceiling_percent": 80}'
# Locks at the first over-current, so that the fault lasts until the test clears it.
LOCKING = """format = 1
[limits]
retries = 0
retry_delay_s = 1
[[step]]
do = "charge"
current_a = 30
duration_s = 300
until_fault = "charge_overcurrent"
"""


def site(**settings):
    layout = {"name": HOSTILE, "cell": "generic-nmc", "series": 4}
    rig = LinkedRig({"web": settings}, {"pack": layout, "afe": None}, plant={"cell_v": 3.8}).run(6)
    app = App(rig.pack.links.web, rig.feed, TOKEN)

    def ask(route, body=None, **headers):
        request = {"REQUEST_METHOD": "POST" if body else "GET", "PATH_INFO": route}
        request |= {"HTTP_HOST": "localhost:8076", "wsgi.input": io.BytesIO(body), **headers}
        codes = []
        (content,) = app(request, lambda line, _: codes.append(int(line[:3])))
        return codes[0], content.decode()

    return rig, ask


@pytest.mark.parametrize(
    ("writes", "body", "headers", "code"),
    [
        (True, HOLD, GOOD, 200),
        (False, HOLD, GOOD, 403),
        (True, HOLD, {}, 403),
        (True, HOLD, GOOD | {"HTTP_AUTHORIZATION": "Bearer é"}, 403),
        (True, HOLD, GOOD | {"HTTP_ORIGIN": "http://localhost:9"}, 403),
        (True, HOLD, GOOD | {"HTTP_ORIGIN": "null"}, 403),
        (True, HOLD, GOOD | {"HTTP_ORIGIN": "http://a.invalid", "HTTP_HOST": "a.invalid"}, 403),
        (True, HOLD, PROXIED, 200),
        (True, HOLD, PROXIED | {"HTTP_SEC_FETCH_SITE": "same-site"}, 403),
        (True, HOLD, PROXIED | {"HTTP_SEC_FETCH_SITE": "cross-site"}, 403),
        (True, HOLD, PROXIED | {"HTTP_HOST": "a.invalid"}, 403),
        (True, HOLD, GOOD | {"HTTP_ORIGIN": "https://a.invalid"}, 403),
        (True, HOLD, {"HTTP_AUTHORIZATION": "Basic YTpi", "HTTP_X_CELLWARDEN_TOKEN": TOKEN}, 200),
        (True, HOLD, {"HTTP_X_CELLWARDEN_TOKEN": TOKEN[:-1]}, 403),
        (True, None, GOOD, 405),
        (True, b'{"charge": "no"}', GOOD, 400),
        (True, b'{"clear": true}', GOOD, 400),
        (True, b"\xff[", GOOD, 400),
    ],
)
def test_a_write_needs_the_setting_the_token_and_the_origin(writes, body, headers, code):
    rig, ask = site(allow_writes=writes)
    assert ask("/api/hold", body, **headers)[0] == code
    assert rig.run(1).switches == (code != 200, True)


@pytest.mark.parametrize(
    ("writes", "body", "headers", "code"),
    [
        (True, LOWER, GOOD, 200),
        (False, LOWER, GOOD, 403),
        (True, LOWER, {}, 403),
        (True, LOWER, GOOD | {"HTTP_ORIGIN": "http://localhost:9"}, 403),
        (True, None, GOOD, 405),
        (True, b'{"ceiling_percent": 80, "charge_a": NaN}', GOOD, 400),
        (True, b"[80]", GOOD, 400),
    ],
)
def test_lowering_has_the_same_guards(writes, body, headers, code):
    rig, ask = site(allow_writes=writes)
    assert ask("/api/lower", body, **headers)[0] == code
    assert rig.run(2).last.charging.ceiling_percent == (80 if code == 200 else 100)


def test_metrics_keep_the_name_as_text_and_drop_stale_readings():
    rig, ask = site()

    def samples():
        families = text_string_to_metric_families(ask("/metrics")[1])
        return [sample for family in families for sample in family.samples]

    assert {sample.labels["pack"] for sample in samples()} == {HOSTILE}
    volts = [sample.value for sample in samples() if sample.name == "cellwarden_cell_volts"]
    assert volts == pytest.approx([3.8] * 4, abs=0.002)
    (stage,) = [sample for sample in samples() if sample.name == "cellwarden_charge_stage"]
    assert (stage.labels["stage"], stage.value) == ("bulk", 1)
    rig.plant.sleep(4)
    rig.feed.timing = Timing().after(0.02, 0.003, 0).after(0.0, 0.001, 5)
    values = {sample.name: sample.value for sample in samples()}
    timing = "cycle_seconds longest_cycle_seconds cycles_total late_cycles_total overruns_total"
    assert [values[f"cellwarden_loop_{name}"] for name in timing.split()] == [0.002, 0.003, 2, 1, 5]
    assert (values["cellwarden_stale"], "cellwarden_cell_volts" in values) == (1, False)


def test_metrics_show_a_forced_charge_and_the_inverter():
    rig = LinkedRig({"can": {"profile": "victron"}}, plant={"soc_percent": 3}).run(6)
    rig.feed.heard("can")
    families = text_string_to_metric_families(metrics(rig.feed.status()).decode())
    values = {sample.name: sample.value for family in families for sample in family.samples}
    names = "force_charge_requested", "full_charge_requested", "inverter_heard"
    assert [values[f"cellwarden_{name}"] for name in names] == [1, 0, 1]


def test_corrupt_samples_are_not_shown_and_soon_make_the_status_stale():
    rig, ask = site()
    read = rig.front_end.read
    rig.front_end.read = lambda: (m := read()) and type(m)(0 * m.cell_v, 0.0, m.temperature_c)
    for seconds, stale in ((0.5, False), (3, True)):
        rig.run(seconds)
        status = json.loads(ask("/api/status")[1])
        assert (status["stale"], status["pack_v"]) == (stale, pytest.approx(15.2, abs=0.01))


def test_the_link_warning_names_the_links_that_are_down_now():
    rig, ask = site()
    rig.feed.report("mqtt", "refused")
    rig.run(6).feed.report("mqtt", None)
    rig.feed.report("can", "unplugged")
    assert rig.run(1).switches == (True, True)
    assert [f["cause"] for f in json.loads(ask("/api/status")[1])["faults"]] == ["can: unplugged"]


def test_clients_that_send_garbage_or_never_read_cannot_keep_the_page(tmp_path):
    port = free_port()

    def answers():
        connection = HTTPConnection("127.0.0.1", port, timeout=2)
        try:
            connection.request("GET", "/api/status")
            return json.load(connection.getresponse()).get("soc")
        except OSError:
            return None
        finally:
            connection.close()

    with running(tmp_path, f"[links.web]\nport = {port}") as bms, ExitStack() as clients:
        wait_for(answers)
        for data in [
            b"\xff\0" * 20_000,
            *[b"GET /page.js HTTP/1.1\r\n\r\n" * 2000] * 3,
            *[b""] * 70,
        ]:
            client = clients.enter_context(socket.create_connection(("127.0.0.1", port), 5))
            with suppress(OSError):
                client.sendall(data)
        wait_for(answers)
        assert bms.switches == (True, True)
    assert "Traceback" not in (tmp_path / "output.txt").read_text()


@pytest.mark.long
def test_eighty_open_tabs_leave_room_for_another(tmp_path):
    port = free_port()
    with running(tmp_path, f"[links.web]\nport = {port}"), ExitStack() as stack:
        tabs = []

        def poll(tab):
            # As a browser does, it connects anew if its idle connection was closed.
            for _ in range(2):
                try:
                    tab.request("GET", "/api/status")
                    return json.load(tab.getresponse())
                except ConnectionError:
                    tab.close()
            return None

        for _ in range(81):
            # Sooner than the server would drop an idle one.
            tabs.append(stack.enter_context(closing(HTTPConnection("127.0.0.1", port, timeout=4))))
            assert wait_for(lambda: poll(tabs[-1]))["pack"] == HOSTILE
        assert poll(tabs[0])["pack"] == HOSTILE


@pytest.mark.parametrize(
    ("query", "code"), [("", 400), ("event=-1", 400), ("event=" + "9" * 30, 400), ("event=1", 404)]
)
def test_a_capture_that_is_not_there_is_refused(query, code):
    assert site()[1]("/api/capture", QUERY_STRING=query)[0] == code


def test_a_capture_becomes_columns_with_null_for_gaps():
    log = """Test Time / s,Current / A,Voltage / V,Surface Temperature T1 / degC,Raised
1.0,-2.5,3.3,nan,
1.25,,,,"measurement_timeout (blocks charge, locked): no answer"
"""
    found = capture_json(gzip.compress(log.encode()))
    assert (found["current_a"], found["cell_v"]) == ([-2.5, None], [[3.3, None]])
    assert found["temperature_c"] == [[None, None]]
    assert [raised["time_s"] for raised in found["raised"]] == [1.25]


def test_without_uplot_the_rest_is_served(monkeypatch):
    assert "uPlot" in site()[1]("/uplot.js")[1]
    monkeypatch.setattr("bms.links.web.files.find_spec", lambda name: None)
    _, ask = site()
    assert [ask(route)[0] for route in ("/uplot.js", "/", "/page.js")] == [404, 200, 200]


def element(name):
    return f"document.getElementById('{name}')"


def zooms_by_mouse_and_reads_by_keyboard(tab, asked):
    def spans_s():
        queries = [parse_qs(urlsplit(path).query) for path in asked if "history?" in path]
        return [int(query["to"][0]) - int(query["from"][0]) for query in queries]

    over = "document.querySelector('#charts .u-over')"
    wait_for(lambda: tab.value(f"{over}?.clientWidth"))
    tab.value(f"{element('ranges')}.firstChild.click()")
    wait_for(lambda: 3600 in spans_s())
    tab.value(f"{over}.closest('figure').focus()")
    tab.call("Input.dispatchKeyEvent", type="keyDown", key="ArrowLeft")
    wait_for(lambda: " %, " in tab.text("charts") or " V\n" in tab.text("charts"))
    box = tab.value(f"{over}.getBoundingClientRect().toJSON()")
    for kind, share in (("Moved", 0.25), ("Pressed", 0.25), ("Moved", 0.5), ("Released", 0.5)):
        at = {"x": box["x"] + share * box["width"], "y": box["y"] + 30}
        tab.call("Input.dispatchMouseEvent", type=f"mouse{kind}", button="left", **at)
    wait_for(lambda: spans_s()[-1] == pytest.approx(900, abs=30))
    wait_for(lambda: "Nothing was recorded" in tab.text("history-note"))
    tab.value(f"{element('ranges')}.firstChild.click()")


@pytest.mark.long
def test_the_page_behind_a_proxy_follows_a_fault_and_goes_stale(tmp_path, monkeypatch):
    monkeypatch.setenv("CELLWARDEN_WEB_TOKEN", TOKEN)
    port = free_port()
    links = f"[links.web]\nport = {port}\nallow_writes = true"
    stale = "document.body.classList.contains('stale')"

    with (
        open_tab(tmp_path / "profile") as tab,
        reverse_proxy(tmp_path, port) as (url, asked),
        running(tmp_path, links, LOCKING) as bms,
    ):
        tab.resize(360, 700)
        # The proxy's certificate is signed by itself.
        tab.call("Security.setIgnoreCertificateErrors", ignore=True)
        tab.call("Page.navigate", url=url)
        wait_for(lambda: "charge_overcurrent (blocks charge, locked)" in tab.text("faults"))
        assert "stopped charging because the charger gave too much" in tab.text("sentence")
        assert (tab.text("name"), tab.value("document.images.length")) == (HOSTILE, 0)
        assert tab.value("document.querySelectorAll('#cells .track').length") == 13
        assert "whatever charge is on offer (bulk)" in tab.text("readings")
        bms.ask("clear")
        zooms_by_mouse_and_reads_by_keyboard(tab, asked)
        assert tab.value("document.documentElement.scrollWidth") <= 360
        wait_for(lambda: "overcurrent" not in tab.text("faults"))
        wait_for(lambda: "Over: the charger gave too much current." in tab.text("events"))

        tab.value("[...document.querySelectorAll('#events button')].at(-1).click()")
        wait_for(lambda: tab.value("document.querySelectorAll('#capture canvas').length") == 3)
        tab.value(f"{element('capture')}.close()")

        tab.click("hold-discharge")
        wait_for(lambda: "token" in tab.text("refusal"))
        tab.enter("token", TOKEN)
        tab.click("hold-discharge")
        wait_for(lambda: "Switch open: held by web" in tab.text("limits"))

        tab.enter("lower-name", "ceiling_percent")
        tab.enter("lower-value", 5)
        tab.click("lower-set")
        wait_for(lambda: "from 20 to 100" in tab.text("refusal"))
        tab.enter("lower-value", 95)
        tab.click("lower-set")
        wait_for(lambda: "At most 95 % of SOC" in tab.text("limits"))
        tab.click("lower-withdraw")
        wait_for(lambda: bms.ask()["wishes"] == {})

        wait_for(lambda: tab.value(stale) is False)
        bms.process.kill()
        wait_for(lambda: tab.value(stale) and "has not answered" in tab.text("stale"))
        assert "unknown" in tab.text("sentence")
        assert [path for path in asked if not path.startswith(PREFIX)] == []
