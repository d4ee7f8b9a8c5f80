"""The service as a browser meets it: /docs, also behind HAProxy, and calls from other pages."""

import json
import os
import shutil
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import pytest
from selenium import webdriver
from selenium.webdriver.common.by import By

from tests.deploy.balancer import Balancer
from tests.programs import needs, output_of

from .support import eventually, problem_in, request_for

CALL = """
const [url, body, key, done] = arguments;
const headers = {"Content-Type": "application/json", "Authorization": `Bearer ${key}`};
fetch(url, {method: "POST", headers, body})
    .then(async reply => done([reply.status, reply.headers.get("X-Request-ID"), await reply.json()]))
    .catch(error => done(error.name));
"""


@pytest.fixture(scope="module")
def browser():
    chromium, driver = shutil.which("chromium"), shutil.which("chromedriver")
    if not (chromium and driver):
        pytest.skip("chromium and chromedriver are not installed")
    options = webdriver.ChromeOptions()
    options.binary_location = chromium
    options.accept_insecure_certs = True
    for flag in ("headless", "disable-gpu", "disable-background-networking", "disable-component-update"):
        options.add_argument(f"--{flag}")
    options.add_argument("--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1")  # no network
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        options.add_argument("--no-sandbox")
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as browser:
        browser.implicitly_wait(20)
        yield browser


def try_out(browser, address, base):
    browser.get(address)
    assert browser.current_url == f"{base}/docs"
    for control in (".opblock-summary-control", ".try-out__btn", ".execute"):
        browser.find_element(By.CSS_SELECTOR, f"#operations-solver-solve {control}").click()

    shown = browser.find_element(By.CSS_SELECTOR, ".live-responses-table pre")
    assert json.loads(eventually(lambda: shown.get_attribute("textContent")))["wssr"] > 0
    assert browser.find_element(By.CSS_SELECTOR, ".request-url pre").text == f"{base}/v1/solve"
    fetched = browser.execute_script("return performance.getEntriesByType('resource').map(r => r.name)")
    assert {address.startswith(base) for address in fetched} == {True}


def test_try_it_out_solves_with_no_network(service, browser):
    try_out(browser, service.url, service.url)


@needs("haproxy", "openssl")
@pytest.mark.parametrize(
    ("scheme", "prefix", "entry"), [("https", "", "/"), ("https", "/lab/beams", ""), ("http", "/beams", "/")]
)
def test_try_it_out_solves_behind_tls_and_under_a_prefix(service, browser, tmp_path, scheme, prefix, entry):
    variables = {"PROXY_PREFIX": prefix} if prefix else {}
    if scheme == "https":
        variables["PROXY_CERTIFICATE"] = pem = str(tmp_path / "site.pem")
        key = "-newkey", "rsa:2048", "-nodes", "-keyout", pem
        output_of("openssl", "req", "-x509", *key, "-subj", "/CN=127.0.0.1", "-out", pem)
    with Balancer.in_front_of(service).running(tmp_path, **variables) as balancer:
        eventually(balancer.healthy, seconds=30)
        base = f"{scheme}://127.0.0.1:{balancer.port}{prefix}"
        try_out(browser, base + entry, base)


@pytest.mark.parametrize(
    "prefix", ["//elsewhere.invalid", "https://elsewhere.invalid", "/\\elsewhere.invalid"]
)
def test_the_redirect_never_leaves_the_site(http, prefix):
    assert http.get("/", headers={"X-Forwarded-Prefix": prefix}).headers["Location"] == "docs"


def test_a_page_may_call_only_a_service_that_lists_its_origin(service, start, browser, tmp_path):
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=tmp_path)) as site:
        threading.Thread(target=site.serve_forever, args=(0.01,)).start()
        origin = f"http://127.0.0.1:{site.server_port}"
        try:
            browser.get(origin)
        finally:
            site.shutdown()
    listing, http = start(cors_origins=f"https://other.invalid, {origin.upper()}/", api_key="key")

    def call(url, key="key"):
        return browser.execute_async_script(CALL, f"{url}/v1/solve", json.dumps(request_for()), key)

    status, request_id, answer = call(listing.url)
    assert (status, len(request_id), answer["wssr"] > 0) == (200, 32, True)
    assert "API key" in call(listing.url, "wrong")[2]["detail"]
    assert call(service.url) == "TypeError"

    preflight = {"Origin": "https://unlisted.invalid", "Access-Control-Request-Method": "POST"}
    refused = http.options("/v1/solve", headers=preflight)
    assert "BEAMPICK_CORS_ORIGINS" in problem_in(refused, 403)["detail"]
    assert "Access-Control-Allow-Origin" not in refused.headers
