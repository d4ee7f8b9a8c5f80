"""The OpenAPI spec is current, true, and usable from /docs."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import jsonschema_rs
import pytest
from selenium import webdriver
from selenium.webdriver.common.by import By

from beampick_service.server.spec import render_spec

from .support import answer_to, eventually, rayleigh, request_for
from .test_input_forms import FORMS

SPEC_FILE = Path(__file__).parents[2] / "openapi" / "openapi.json"
SPEC = json.loads(SPEC_FILE.read_bytes())


def conforms(document, model):
    schema = {"$ref": f"#/components/schemas/{model}", "components": SPEC["components"]}
    return jsonschema_rs.is_valid(schema, document)


def test_the_committed_spec_is_the_one_served(http):
    remedy = "run: python -m beampick_service.server.spec > openapi/openapi.json"
    assert json.loads(render_spec()) == http.get("/openapi.json").json() == SPEC, remedy


@pytest.mark.parametrize("path", ["/v1/solve", "/v1/solve/batch", "/v1/evaluate"])
def test_each_example_is_served(http, path):
    example = SPEC["paths"][path]["post"]["requestBody"]["content"]["application/json"]["example"]
    answer = answer_to(http, example, path)
    assert all(result["wssr"] > 0 for result in answer.get("results", [answer]))


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_the_spec_admits_every_matrix_form(form):
    assert conforms(request_for(rayleigh(2, 3, 8), rayleigh(2, 8), form=form), "SolveRequest")
    assert not conforms(request_for(form=lambda matrix: {"matrix": form(matrix)}), "SolveRequest")


def test_every_kind_of_answer_conforms(http):
    problems = [
        request_for(algorithm="pdd", trace=True, fallback=False),
        request_for(trace=True, beamformer_format="base64"),
        request_for(rayleigh(2, 3, 8), rayleigh(2, 2, 8)),
        request_for(rf_chains=0),
    ]
    assert conforms(answer_to(http, {"problems": problems}, "/v1/solve/batch"), "BatchResults")


def test_schemathesis_finds_no_breach(service, tmp_path):
    examples = os.environ.get("SCHEMATHESIS_EXAMPLES", "15")
    command = [Path(sys.executable).with_name("schemathesis"), "run", f"{service.url}/openapi.json"]
    command += ["--seed=1", f"--max-examples={examples}", "--suppress-health-check=all"]
    # A schema cannot say that shapes must agree, so some requests that fit it are rightly refused.
    command += ["--exclude-checks=positive_data_acceptance"]
    # A batch answers a wrong item with an error in its place.
    exception = 'include-path = "/v1/solve/batch"\nchecks.negative_data_rejection.enabled = false'
    (tmp_path / "schemathesis.toml").write_text(f"[[operations]]\n{exception}\n")
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, encoding="utf-8")
    assert result.returncode == 0, result.stdout[-6000:]


@pytest.fixture
def browser():
    chromium, driver = shutil.which("chromium"), shutil.which("chromedriver")
    if not (chromium and driver):
        pytest.skip("chromium and chromedriver are not installed")
    options = webdriver.ChromeOptions()
    options.binary_location = chromium
    for flag in ("headless", "disable-gpu", "disable-background-networking", "disable-component-update"):
        options.add_argument(f"--{flag}")
    options.add_argument("--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1")  # no network
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        options.add_argument("--no-sandbox")
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as browser:
        browser.implicitly_wait(20)
        yield browser


def test_try_it_out_solves_with_no_network(service, browser):
    browser.get(f"{service.url}/docs")
    for control in (".opblock-summary-control", ".try-out__btn", ".execute"):
        browser.find_element(By.CSS_SELECTOR, f"#operations-solver-solve {control}").click()

    shown = browser.find_element(By.CSS_SELECTOR, ".live-responses-table pre")
    assert json.loads(eventually(lambda: shown.get_attribute("textContent")))["wssr"] > 0
    fetched = browser.execute_script("return performance.getEntriesByType('resource').map(r => r.name)")
    assert {address.startswith(service.url) for address in fetched} == {True}
