"""The server and the report in a real browser. A page that answers 200 can still be blank."""

import os
import re
import shutil
import signal
import socket
import subprocess
import sys
import time
import tomllib
import zipfile
from contextlib import contextmanager
from http.client import HTTPConnection
from pathlib import Path
from urllib.parse import urlsplit

import psutil
import pytest

from tests.viz.scenarios import REGIONS_CSV, boosted_town
from titra.viz import render_report
from titra.viz.launch import SOLARA_SETTINGS

playwright = pytest.importorskip("playwright.sync_api", reason="Playwright is not installed")
pytest.importorskip("solara", reason="the server extra is not installed")
expect = playwright.expect

CHROMIUM = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
FLAGS = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--no-first-run"]
PATIENCE_SECONDS = 120
# Runs the command with a record of every name that it looks up and every address that it connects to.
AUDITED = """
import sys
def record(event, arguments):
    if event in ("socket.connect", "socket.getaddrinfo"):
        print("OUTBOUND", arguments, file=sys.stderr, flush=True)
        raise OSError("no network")
sys.addaudithook(record)
from titra.cli import main
main()
"""
pytestmark = [pytest.mark.browser, pytest.mark.skipif(CHROMIUM is None, reason="Chromium is not installed")]


@pytest.fixture(scope="module")
def browser():
    expect.set_options(timeout=1000 * PATIENCE_SECONDS)
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=CHROMIUM, args=FLAGS)


@contextmanager
def visitor(browser, address):
    """A page in a browser profile of its own, which must log no error and ask nothing of another host."""
    faults = []
    with browser.new_context(viewport={"width": 1366, "height": 768}) as context:

        def stop(route):
            faults.append(route.request.url)
            route.abort()

        context.route(re.compile(r"^https?://(?!127\.0\.0\.1[:/])"), stop)
        page = context.new_page()
        page.set_default_timeout(1000 * PATIENCE_SECONDS)
        page.on("console", lambda message: message.type == "error" and faults.append(message.text))
        page.on("pageerror", faults.append)
        page.on("websocket", lambda ws: urlsplit(ws.url).hostname == "127.0.0.1" or faults.append(ws.url))
        page.goto(address)
        yield page
    assert not faults


def status_of(port, host="127.0.0.1"):
    connection = HTTPConnection("127.0.0.1", port, timeout=PATIENCE_SECONDS)
    try:
        connection.request("GET", "/readyz", headers={"Host": host})
        return connection.getresponse().status
    finally:
        connection.close()


@contextmanager
def running(arguments, log, environment):
    with log.open("w") as errors:
        process = subprocess.Popen(
            [sys.executable, *arguments], stdout=subprocess.PIPE, stderr=errors, text=True, env=environment
        )
    with process:
        try:
            yield process
        finally:
            process.send_signal(signal.SIGINT)
            try:
                process.wait(30)
            finally:
                process.kill()
    assert "Traceback" not in log.read_text()
    assert "OUTBOUND" not in log.read_text()


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    folder = tmp_path_factory.mktemp("server")
    (folder / "regions.csv").write_bytes(REGIONS_CSV)
    (folder / "town.toml").write_text(boosted_town().to_toml())
    arguments = ["-c", AUDITED, "serve", str(folder / "town.toml"), "--port", "0"]
    environment = {name: value for name, value in os.environ.items() if not name.startswith("SOLARA")}
    with running(arguments, folder / "log", environment) as process:
        found = re.search(r"http://\S+", process.stdout.readline())
        assert found, (folder / "log").read_text()
        yield found[0], process
    assert process.returncode == 0
    assert "Cookies" not in (folder / "log").read_text()


def press(page, name, within="body"):
    page.locator(within).get_by_role("button", name=name, exact=True).click()


def picture(page, panel):
    return page.locator(f".titra-{panel} img").screenshot()


@contextmanager
def redrawn(page, panel):
    image = page.locator(f".titra-{panel} img")
    expect(image).to_have_attribute("src", re.compile("."))
    source, before = image.get_attribute("src"), picture(page, panel)
    yield
    expect(image).not_to_have_attribute("src", source)
    image.evaluate("image => image.decode()")
    assert picture(page, panel) != before


def test_it_listens_on_loopback_only_and_only_by_its_own_name(server):
    address, process = server
    port = urlsplit(address).port
    assert status_of(port) == status_of(port, "localhost") == 200
    assert status_of(port, "other.invalid") == 400
    sockets = psutil.Process(process.pid).net_connections()
    assert [tuple(each.laddr) for each in sockets if each.status == "LISTEN"] == [("127.0.0.1", port)]


def test_a_visit(browser, server):
    with visitor(browser, server[0]) as page:
        status = page.locator(".titra-status")
        expect(page.locator(".titra-panel img")).to_have_count(6)
        expect(page.locator(".titra-curve")).to_contain_text("The twin leaves out")
        with redrawn(page, "curve"):
            press(page, "Step")
            expect(status).to_contain_text("day 31 ·")

        with visitor(browser, server[0]) as other:
            expect(other.locator(".titra-status")).to_contain_text("day 0 ·")
            press(other, "year")
            press(other, "Step")
            expect(other.locator(".titra-status")).to_contain_text("day 365 ·")
        press(page, "Step")
        expect(status).to_contain_text("day 59 ·")

        page.get_by_role("slider", name="R0").press("End")
        with redrawn(page, "titres"):
            press(page, "Reset")
            expect(status).to_contain_text(re.compile("day 0 ·.* R0 12 ·"))

        with redrawn(page, "network"):
            press(page, "Import a case")
            expect(status).to_contain_text(re.compile("day 1 ·.* R0 12 ·"))
        press(page, "Start a campaign")
        press(page, "Vaccinate")
        expect(page.locator(".titra-totals")).to_contain_text(re.compile(r"Doses: \d\d\d\."))

        with page.expect_download() as download:
            press(page, "Results")
        with zipfile.ZipFile(download.value.path()) as archive:
            tables = tomllib.loads(archive.read("scenario.toml").decode())
            assert len(archive.read("daily.csv").splitlines()) == 4
        assert tables["disease"]["r0"] == 12
        assert [entry["kind"] for entry in tables["interventions"]] == ["import", "campaign"]

        page.locator(".v-select", has_text="Strategy").click()
        page.get_by_role("option", name="boosters").click()
        expect(page.locator(".titra-titres")).to_contain_text("The boundary is")
        expect(status).to_contain_text(re.compile("day 0 ·.* R0 12 ·"))

        page.get_by_role("slider", name="Seed").press("End")
        press(page, "Reset")
        expect(status).to_contain_text("2,000 people")
        expect(status).to_contain_text("R0 12 · seed 100")
        expect(page.locator(".titra-titres")).to_contain_text("The boundary is")
        with redrawn(page, "network"):
            press(page, "Titre")

        press(page, "year")
        press(page, "▶")
        expect(status).to_contain_text(re.compile("day 1,461 ·.* the end"))


def test_a_page_of_your_own(browser, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    example = Path(__file__).parents[2] / "examples" / "own_page.py"
    options = f"--host 127.0.0.1 --port {port} --production --no-open --no-check-version".split()
    with running(["-m", "solara", "run", example, *options], tmp_path / "log", os.environ | SOLARA_SETTINGS):
        deadline = time.monotonic() + PATIENCE_SECONDS
        while True:
            try:
                status_of(port)
                break
            except ConnectionError:
                assert time.monotonic() < deadline, (tmp_path / "log").read_text()
                time.sleep(0.2)
        with visitor(browser, f"http://127.0.0.1:{port}") as page:
            expect(page.locator(".titra-curve")).to_contain_text("The twin leaves out")
            with redrawn(page, "curve"):
                press(page, "Step")


def test_the_report_fits_a_laptop_a_phone_and_a_printer(browser, town_evaluation, tmp_path):
    file = tmp_path / "report.html"
    file.write_text(render_report(town_evaluation), encoding="utf-8")
    with visitor(browser, file.as_uri()) as page:
        expect(page.locator("#answer")).to_be_in_viewport(ratio=1)
        widths = page.locator("img").evaluate_all("images => images.map(image => image.naturalWidth)")
        assert len(widths) >= 12
        assert min(widths) > 500
        for width, media in ((1366, "screen"), (400, "screen"), (680, "print")):
            page.set_viewport_size({"width": width, "height": 768})
            page.emulate_media(media=media)
            assert page.evaluate("document.documentElement.scrollWidth") <= width
        assert 3 <= len(re.findall(rb"/Type /Page\b", page.pdf(prefer_css_page_size=True))) <= 12
