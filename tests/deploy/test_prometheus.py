"""The shipped configuration and rules, with real Prometheus."""

import re
import shutil
from contextlib import suppress

import httpx
import yaml

from tests.programs import ROOT, free_port, needs, output_of, running
from tests.service.support import answer_to, eventually, request_for

pytestmark = needs("prometheus", "promtool")

FOLDER = ROOT / "deploy/prometheus"


def test_promtool_accepts_the_configuration_and_its_rules():
    assert "rules found" in output_of("promtool", "check", "config", FOLDER / "prometheus.yml")


def test_alerts_fire_when_they_should_and_only_then():
    assert "SUCCESS" in output_of("promtool", "test", "rules", FOLDER / "alerts.test.yml")


def test_prometheus_scrapes_every_series_that_the_alerts_read(start, tmp_path):
    service, http = start(workers=1)
    answer_to(http, request_for())

    # Prometheus resolves names through the system alone, so here it is given the address.
    config = yaml.safe_load((FOLDER / "prometheus.yml").read_text())
    (job,) = config["scrape_configs"]
    del job["dns_sd_configs"]
    job |= {"static_configs": [{"targets": [service.url.removeprefix("http://")]}], "scrape_interval": "1s"}
    (tmp_path / "prometheus.yml").write_text(yaml.safe_dump(config))
    shutil.copy(FOLDER / "alerts.yml", tmp_path)
    address = f"127.0.0.1:{free_port()}"

    def query(expression):
        with suppress(httpx.HTTPError):
            reply = httpx.get(f"http://{address}/api/v1/query", params={"query": expression})
            return [float(series["value"][1]) for series in reply.raise_for_status().json()["data"]["result"]]

    options = "--config.file=prometheus.yml", "--storage.tsdb.path=data", f"--web.listen-address={address}"
    with running("prometheus", *options, cwd=tmp_path):
        eventually(lambda: query('up{job="beampick"}') == [1], seconds=60)
        assert query('beampick_solves_total{algorithm="search", status="completed"}') == [1]
        names = set(re.findall(r"beampick_\w+", (FOLDER / "alerts.yml").read_text()))
        assert {name for name in names if query(name)} == names
