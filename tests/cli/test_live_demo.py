"""`demo --live`, and the simulated street that it runs on."""

import itertools
from dataclasses import replace

import numpy as np
import pytest

import beampick
from beampick_service.cli.street import Scene, Totals, controller_of, simulate, station
from beampick_service.cli.street.delivery import mutual_information
from beampick_service.cli.street.scene import Street

from .support import failure, printed

SMALL = Scene(speeds_kmh=(3,), users=3, eavesdroppers=1, antennas=16, rf_chains=8, length_ms=50)


def let_decisions_take(monkeypatch, times_ms):
    """The station reads the clock before each decision and after it."""
    readings = itertools.chain.from_iterable((0, time_ms / 1e3) for time_ms in times_ms)
    monkeypatch.setattr(station, "perf_counter", lambda: next(readings))


def recorded(scene, **options):
    calls = []
    decide = controller_of(beampick.Cell(scene.subcarriers))

    def record(call):
        calls.append(call)
        return decide(call)

    return list(simulate(scene, 0, record, **options)), calls


def test_the_demo_prints_its_rates_as_it_goes_and_draws_them(monkeypatch, tmp_path):
    let_decisions_take(monkeypatch, itertools.repeat(4))
    output = printed("demo", "--live", "--seconds", 0.3, "--plot", tmp_path / "live.png")
    rows = [line.split() for line in output.splitlines() if line.strip()]
    assert [row[0] for row in rows if row[-1].startswith("#")] == ["0.25", "0.30"]
    summary = {row[0]: row[1:] for row in rows[-5:]}
    assert list(summary) == ["Promised", "Delivered", "Undecoded", "Overheard", "Decisions"]
    assert float(summary["Delivered"][0]) > 0.8 * float(summary["Promised"][0]) > 5
    assert summary["Decisions"][:3] == ["75,", "in", "4.0"]
    assert output.isascii()
    assert "\x1b" not in output
    assert (tmp_path / "live.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("flags", "reason"),
    [
        (("--seconds", 1), "--seconds: is for a live cell"),
        (("--plot", "live.png"), "--plot: is for a live cell"),
        (("--live", "--seconds", 0), "--seconds: must be above 0"),
        (("--live", "--seconds", "nan"), "--seconds: must be above 0"),
        (("--live", "--plot", "live.txt"), "must end in .png"),
    ],
)
def test_wrong_flags_are_refused_before_the_run(flags, reason):
    assert reason in failure("demo", *flags)


def test_a_fixed_step_repeats():
    first, second = (Totals.of(simulate(SMALL, seed=1)) for _ in range(2))
    assert first.delivered == second.delivered > 5
    assert first.decisions == 20


def test_the_clock_follows_each_decisions_time_and_never_goes_back(monkeypatch):
    times_ms = [900, 20, 20, 20, *[1] * 40]
    let_decisions_take(monkeypatch, times_ms)
    blocks, calls = recorded(SMALL, real_time=True)
    assert [block.duration_ms for block in blocks] == pytest.approx(times_ms[3 : 3 + len(blocks)])
    assert [call.hold_ms for call in calls[:3]] == pytest.approx([2.5, 2.5, 20])  # the backlog's is left out
    assert (np.diff([call.time_ms for call in calls]) > 0).all()
    assert calls[-1].time_ms == pytest.approx(blocks[-1].start_ms + 1)
    # The call in which a block's fate is known comes two after the one that decided on it.
    assert {each.time_ms for each in calls[-1].feedback} == {calls[-3].time_ms}


def test_beams_that_come_later_than_they_were_planned_for_fail(monkeypatch):
    let_decisions_take(monkeypatch, [*[1] * 20, 200])
    *punctual, late = simulate(replace(SMALL, speeds_kmh=(15,)), real_time=True)
    assert Totals.of(punctual).delivered > 5
    assert Totals.of([late]).undecoded == 1


def test_soundings_do_not_depend_on_when_they_are_asked_for():
    scene = replace(SMALL, is_impaired=True, hops=2, churn_ms=10)
    often, seldom = Street(scene, 0), Street(scene, 0)
    first = [each for time_ms in np.arange(0, 101, 2.5) for each in often.new_soundings(time_ms)]
    second = [each for time_ms in (0, 100) for each in seldom.new_soundings(time_ms)]
    np.testing.assert_equal(first, second)
    assert {(each.first_subcarrier, len(each.channels)) for each in first} == {(0, 4), (4, 4)}
    assert {each.terminal for each in first} >= {"eve0", *(f"ue{number}" for number in range(12))}


def test_the_street_rates_beams_as_the_library_does():
    users, eavesdroppers = Street(Scene(subcarriers=1), 0).channels(["ue0", "ue1"], 3.0)
    problem = beampick.Problem(users, eavesdroppers, rf_chains=32, power_w=1, noise_w=1)
    beams = users.conj().mT / 1e3
    noise_beams = eavesdroppers.conj().mT / 1e3
    rated = beampick.evaluate(problem, beams, noise_beams).users
    expected = np.log2(1 + np.array([(user.sinr, user.leakage_snr) for user in rated]).T)
    np.testing.assert_allclose(mutual_information(users, eavesdroppers, beams, noise_beams), expected, 1e-5)
    assert expected.min() > 0
