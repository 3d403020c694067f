"""The report as a real browser shows it."""

import json
import os
import shutil

import pytest
from selenium import webdriver

from scguide import pp, tl
from scguide.report import write_report
from scguide.store import Run, write_run
from tests.tissue import links, measure

HOSTILE = [
    "<script>document.title='run'</script>",
    '"><img src=absent.png onerror="document.title=1">',
    "</style></table>{{ 7*7 }} &amp;",
    r"$\bad{$ 细胞",
    "W" * 120,
]
#: Most of these keep Chromium itself off the network.
FLAGS = (
    "headless disable-gpu disable-dev-shm-usage no-first-run disable-quic disable-background-networking "
    "disable-component-update disable-sync disable-default-apps"
)


@pytest.fixture
def browser(request, tmp_path):
    program = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if program is None or (driver := shutil.which("chromedriver")) is None:
        stop = pytest.fail if request.config.getoption("--require-data") else pytest.skip
        stop("needs chromium and chromedriver on PATH")
    options = webdriver.ChromeOptions()
    options.binary_location = program
    is_root = hasattr(os, "geteuid") and os.geteuid() == 0  # Chromium has no sandbox for root.
    for flag in [*FLAGS.split(), f"user-data-dir={tmp_path / 'profile'}", *["no-sandbox"] * is_root]:
        options.add_argument(f"--{flag}")
    options.set_capability("goog:loggingPrefs", {"performance": "ALL", "browser": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as opened:
        yield opened


@pytest.mark.slow
def test_the_report_stands_alone_and_shows_the_users_text_as_text(browser, tmp_path):
    query, reference, table = measure("adt", "query", 200), measure("rna", "reference", 200), links()
    name, column = '<i onclick="x">q', "<u>type"
    reference.obs[column] = reference.obs["cell_type"].map(dict(zip("abcde", HOSTILE, strict=True)))
    reference.uns[f"{column}_colors"] = ["red;background:url(absent.png)"] * 5
    table[name] = query.var_names = "<s>" + query.var_names
    mdata = pp.combine({name: query, "rna": reference}, keypoints=[])
    tl.align(mdata, links=table)
    tl.transfer_labels(mdata, column, source="rna")
    write_run(mdata, "scguide", Run(HOSTILE[0], HOSTILE[1:3], [f"`{HOSTILE[1]}`"]))
    path = tmp_path / "report.html"
    write_report(mdata, path)

    browser.get(path.as_uri())
    found = browser.execute_script
    assert browser.title == f"scguide: {name} aligned to rna"
    assert sorted(found("return [...document.querySelectorAll('.label')].map(own => own.textContent)")) == sorted(
        HOSTILE
    )
    assert found("return document.querySelector('pre').textContent") == HOSTILE[0]
    assert found("return document.querySelectorAll('script, s, u, [onclick], [onerror]').length") == 0
    widths = found("return Promise.all([...document.images].map(own => own.decode().then(() => own.naturalWidth)))")
    assert len(widths) == 5
    assert min(widths) > 500

    events = [json.loads(entry["message"])["message"] for entry in browser.get_log("performance")]
    requests = [own["params"] for own in events if own["method"] == "Network.requestWillBeSent"]
    asked = {own["request"]["url"] for own in requests if own["documentURL"] == path.as_uri()}
    assert {url for url in asked if not url.startswith("data:")} == {path.as_uri()}
    assert browser.get_log("browser") == []  # A request that the page's own policy had blocked would show here.

    phone = {"width": 360, "height": 740, "deviceScaleFactor": 1, "mobile": False}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", phone)
    assert found("return document.documentElement.scrollWidth") <= phone["width"]
