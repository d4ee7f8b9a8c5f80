import os

import pytest

from beampick_service.server.cpus import available_cpus
from beampick_service.server.settings import Settings, SettingsError


@pytest.mark.parametrize(
    ("variable", "value", "message"),
    [
        ("BEAMPICK_WORKERS", "many", "BEAMPICK_WORKERS: .*integer.*'many'"),
        ("BEAMPICK_WORKERS", "0", "BEAMPICK_WORKERS: .*1"),
        ("BEAMPICK_QUEUE_LIMIT", "-1", "BEAMPICK_QUEUE_LIMIT"),
        ("BEAMPICK_UPLOAD_TIMEOUT_S", "nan", "BEAMPICK_UPLOAD_TIMEOUT_S"),
        ("BEAMPICK_QUEUE_BYTES", "1000", "at least BEAMPICK_MAX_BODY_BYTES"),
        ("BEAMPICK_API_KEY", "", "BEAMPICK_API_KEY: .*not empty"),
        ("BEAMPICK_API_KEY", "top secret", "BEAMPICK_API_KEY: .*spaces"),
        ("BEAMPICK_CORS_ORIGINS", "lab.example", "BEAMPICK_CORS_ORIGINS: .*https://"),
        ("BEAMPICK_CORS_ORIGINS", "https://lab.example/page", "BEAMPICK_CORS_ORIGINS: .*no path"),
        ("BEAMPICK_APIKEY", "top-secret", "did you mean BEAMPICK_API_KEY"),
    ],
)
def test_a_wrong_setting_is_named(monkeypatch, variable, value, message):
    monkeypatch.setenv(variable, value)
    with pytest.raises(SettingsError, match=message) as caught:
        Settings.load()
    assert "secret" not in str(caught.value)


@pytest.mark.parametrize(
    ("given", "workers", "threads"),
    [
        ({}, 8, 1),
        ({"solve_threads": 3}, 2, 3),
        ({"solve_threads": 16}, 1, 8),
        ({"solve_threads": 4, "workers": 4}, 4, 2),
    ],
)
def test_workers_and_threads_together_stay_within_the_cores(monkeypatch, given, workers, threads):
    monkeypatch.setattr("beampick_service.server.settings.available_cpus", lambda: 8)
    settings = Settings.load(**given)
    assert (settings.workers, settings.solve_threads) == (workers, threads)


def test_origins_are_kept_as_browsers_send_them(monkeypatch):
    monkeypatch.setenv("BEAMPICK_CORS_ORIGINS", "https://Lab.example:443/, http://[::1]:8080,")
    assert Settings.load().cors_origins == ("https://lab.example", "http://[::1]:8080")


def test_the_default_body_limit_gives_way_to_a_smaller_queue(monkeypatch):
    monkeypatch.setenv("BEAMPICK_QUEUE_BYTES", str(32 * 2**20))
    assert Settings.load().max_body_bytes == 32 * 2**20


def test_options_beat_variables_and_other_programs_variables_are_left_alone(monkeypatch):
    for name, value in {
        "PORT": "1",
        "WORKERS": "3",
        "URL": "x",
        "SERVICE_HOST": "x",
        "CACHE_DIR": "x",
    }.items():
        monkeypatch.setenv(f"BEAMPICK_{name}", value)
    settings = Settings.load(port=2, workers=None)
    assert (settings.port, settings.workers, settings.queue_limit) == (2, 3, 96)


@pytest.mark.parametrize(
    ("membership", "files", "expected"),
    [
        ("0::/", {}, 16),
        ("0::/", {"cpu.max": "max 100000"}, 16),
        ("0::/", {"cpu.max": "250000 100000"}, 2),
        ("0::/", {"cpu.max": "50000 100000"}, 1),
        ("0::/", {"cpu.max": "6400000 100000"}, 16),
        ("0::/pod/app", {"pod/cpu.max": "300000 100000", "pod/app/cpu.max": "max 100000"}, 3),
        ("2:cpu,cpuacct:/box", {"cpu/cpu.cfs_quota_us": "400000", "cpu/cpu.cfs_period_us": "100000"}, 4),
        ("2:cpu,cpuacct:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, 16),
    ],
)
def test_available_cpus_heed_affinity_and_quota(tmp_path, monkeypatch, membership, files, expected):
    monkeypatch.setattr(os, "sched_getaffinity", lambda pid: range(16), raising=False)
    tree = {"proc/self/cgroup": membership} | {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in tree.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    assert available_cpus(tmp_path) == expected
