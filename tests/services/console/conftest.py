"""One demo and one Chromium for the browser tests, and a service in this process for the rest."""

import json
import shutil
import subprocess
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import httpx
import pytest
from playwright.sync_api import expect, sync_playwright

from heavyspot_service.access.listening import parse_endpoint
from heavyspot_service.service import Options, Service
from heavyspot_service.web import create_app, listen, serving
from tests import rigs
from tests.servers import HEAVYSPOT, Served, process, program, wait_for

TOKENS = {"operator": "operator-0123456789", "viewer": "viewer-0123456789ab"}
PATIENCE_MS = 60_000
QUIET = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-gpu",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]


@dataclass
class Demo:
    served: Served
    plant: Path
    tokens: dict


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    folder = tmp_path_factory.mktemp("console")
    config = folder / "settings.toml"
    config.write_text("[access]\n" + "".join(f'{r}_tokens = ["{t}"]\n' for r, t in TOKENS.items()))
    command = [*HEAVYSPOT, "demo", "--json", "--http", "127.0.0.1:0", "--config", config]
    with process([*command, "--data", folder / "data"], stdout=subprocess.PIPE, text=True) as child:
        text = ""
        for line in child.stdout:
            text += line
            if line.rstrip().endswith("}") and not line.startswith(" "):
                break
        said = json.loads(text)
        served = Served(child, httpx.URL(said["address"]).port, httpx.URL(said["broker"]).port)
        served.http.headers["authorization"] = f"Bearer {TOKENS['operator']}"
        with served.http:
            # The verdicts are printed before the worker has stored them.
            faulty = {"cooling-fan", "mill-motor", "conveyor-drive"}
            wait_for(lambda: faulty <= {a["machine"] for a in served.get("alerts")}, timeout_s=120)
            yield Demo(served, folder / "data" / "plant", TOKENS)


@pytest.fixture(scope="module")
def browser():
    # The shell is the same engine without a window's own parts, which take half the time.
    path = shutil.which("chromium-headless-shell") or program("chromium")
    expect.set_options(timeout=PATIENCE_MS)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=QUIET)


@pytest.fixture
def visit(browser, demo):
    with visiting(browser, demo.served.url) as open_page:
        yield open_page


@pytest.fixture
def visit_site(browser, site):
    with visiting(browser, str(site.base_url)) as open_page:
        yield partial(open_page, role=None)


@contextmanager
def visiting(browser, url):
    """Open a page. Any request to another host, or error in its console, fails the test."""
    contexts, strangers, errors = [], [], []

    def watch(request):
        if not request.url.removeprefix("blob:").startswith(f"{url}/"):
            strangers.append(request.url)

    def open_page(path, *, role="operator", expected=(), **options):
        context = browser.new_context(base_url=url, **options)
        contexts.append(context)
        context.set_default_timeout(PATIENCE_MS)
        context.on("request", watch)  # a route would turn the cache off; QUIET blocks other hosts
        if role:
            assert context.request.post("/api/v1/login", data={"token": TOKENS[role]}).ok
        page = context.new_page()

        def hear(message):
            if message.type == "error" and not any(text in message.text for text in expected):
                errors.append(message.text)

        page.on("console", hear)
        page.on("pageerror", lambda error: errors.append(str(error)))
        page.on("dialog", lambda dialog: (errors.append(dialog.message), dialog.dismiss()))
        page.goto(path)
        return page

    yield open_page
    for context in contexts:
        context.close()
    assert (strangers, errors) == ([], [])


@pytest.fixture
def fan_file():
    return rigs.FAN


@pytest.fixture
def site(tmp_path, fan_file):
    """The test fan and a machine of few facts. `site.take` stores readings."""
    plant = rigs.write_plant(tmp_path / "plant", fan=fan_file, bare="rpm = 1480\n[channels.de-h]")
    anywhere = parse_endpoint("127.0.0.1:0", flag="")
    options = Options(plant=plant, data=tmp_path / "data", broker=anywhere, judge_apart=False)
    listener, url = listen(anywhere, options.settings)
    with (
        listener,
        Service(options) as service,
        serving(create_app(service), listener, None),
        httpx.Client(base_url=url, timeout=120, trust_env=False) as client,
    ):

        def take(*payloads):
            service.ingest.store(
                service.ingest.check(
                    f"heavyspot/v1/{one['machine']}/reading", json.dumps(one).encode()
                )
                for one in payloads
            )

        client.take, client.service = take, service
        yield client
