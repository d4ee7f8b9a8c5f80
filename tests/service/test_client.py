import json
import math
import pickle
import socket
from decimal import Decimal

import httpx
import numpy as np
import pytest

import beampick
from beampick_service.client import InvalidRequest, ServiceError, Unauthorized, Unavailable

from .support import assert_same, problem_for, rayleigh

RADIO = problem_for(
    rayleigh(2, 3, 8),
    rayleigh(2, 2, 8, seed=1),
    weights=[1, 2, 3],
    channel_convention="hermitian",
    eavesdropper_noise_w=[1e-15, 1e-14],
    available_antennas=range(1, 8),
    csi_error_db=-15,
    eavesdropper_csi_error_db=[-10, -20],
    antenna_power_w=0.003,
    antenna_groups=[[0, 1, 2], [3, 4, 5, 6, 7]],
)
RATES = b'{"wssr": 1.5, "users": [], "power_w": 0.1, "added_later": 1}'


@pytest.mark.parametrize(
    ("problem", "options"),
    [
        (problem_for(), {}),
        (problem_for(eavesdroppers=None), {"algorithm": "pdd", "trace": True, "fallback": False}),
        (RADIO, {"effort": 2, "seed": np.int64(7), "initial_antennas": np.arange(1, 8)[[0, 1, 3, 5]]}),
    ],
    ids=["plain", "pdd", "radio"],
)
def test_a_remote_solution_is_the_local_one(client, problem, options):
    assert_same(client.solve(problem, **options), beampick.solve(problem, **options))


def test_a_band_of_many_pieces_comes_back_exactly_and_writable(client):
    problem = problem_for(rayleigh(600, 4, 32), rayleigh(600, 1, 32, seed=1))
    solution = client.solve(problem, "mrt", timeout_ms=math.inf)
    assert_same(solution, beampick.solve(problem, "mrt", timeout_ms=math.inf))
    assert solution.beamformers.flags.writeable


@pytest.mark.parametrize(
    "timeout_ms",
    [math.inf, np.float32("inf"), np.array(math.inf), [math.inf], np.int16(9000), Decimal(9000)],
    ids=repr,
)
def test_any_number_is_a_timeout(connect, service, timeout_ms):
    with connect(service.url, timeout_s=math.inf) as client:
        (batched,) = client.solve_many([problem_for()], " SO", timeout_ms=timeout_ms, fallback=np.False_)
        assert client.solve(problem_for(), timeout_ms=timeout_ms).status == batched.status == "completed"


@pytest.mark.parametrize(
    "options",
    [{"timeout_ms": math.nan}, {"timeout_ms": "soon"}, {"seed": 2**64}, {"effort": object()}, {"effort": 1j}],
    ids=str,
)
def test_a_wrong_option_is_an_invalid_request(client, options):
    with pytest.raises(InvalidRequest):
        client.solve_many([problem_for()], **options)


def test_evaluate(client):
    beams = beampick.solve(RADIO).beamformers
    assert client.evaluate(RADIO, beams).wssr == pytest.approx(beampick.evaluate(RADIO, beams).wssr)


def test_solve_many_keeps_order_across_batches_and_shows_progress(client, capsys):
    problems = [problem_for(rayleigh(3, 8, seed=seed)) for seed in range(7)]
    solutions = client.solve_many(problems, "so", timeout_ms=20_000, progress=True)
    for solution, problem in zip(solutions, problems, strict=True):
        assert_same(solution, beampick.solve(problem, "so"))
    assert "7/7" in capsys.readouterr().err
    assert client.solve_many(iter([])) == []


def test_solve_many_names_a_bad_problem_by_its_place_in_the_list(client):
    with pytest.raises(InvalidRequest, match="problems/4/user_channels"):
        client.solve_many([problem_for()] * 4 + [problem_for(rayleigh(129, 8))], timeout_ms=20_000)


def test_a_refusal_is_typed_and_survives_pickling(client):
    with pytest.raises(InvalidRequest, match="effort") as caught:
        client.solve(problem_for(), effort=-1)
    error = pickle.loads(pickle.dumps(caught.value))
    assert (error.status, list(error.errors), len(error.request_id)) == (422, ["/effort"], 32)


def test_a_503_is_retried_after_the_time_it_asks_for(connect, scripted):
    scripted.replies = [None, (503, {"Retry-After": "1"}, b""), (200, {}, RATES)]
    with connect(scripted.url, api_key="key") as client:
        assert client.evaluate(problem_for(), np.ones((8, 3))).wssr == 1.5
    _, (refused, _), (served, headers) = scripted.seen
    assert served - refused >= 1
    assert headers["Authorization"] == "Bearer key"


@pytest.mark.parametrize(
    ("replies", "error"),
    [
        ([(503, {"Retry-After": "0"}, b"<html>No server</html>")] * 3, Unavailable),
        ([(503, {"Retry-After": "3600"}, b"")], Unavailable),
        ([None] * 3, Unavailable),
        ([(401, {}, b'{"status": 401, "detail": "No key."}')], Unauthorized),
        ([(502, {}, b"[]")] * 3, Unavailable),
        ([(500, {}, b"[]")], ServiceError),
        ([(200, {}, b"<html>Another site</html>")], ServiceError),
        ([(200, {}, b'{"another": "service"}')], ServiceError),
    ],
)
def test_retries_are_bounded_and_errors_typed(connect, scripted, replies, error):
    scripted.replies = list(replies)
    with connect(scripted.url, retries=2) as client, pytest.raises(ServiceError) as caught:
        client.solve(problem_for())
    assert (type(caught.value), len(scripted.seen)) == (error, len(replies))


def relay_to(service, change=lambda answer: answer):
    """A reply that is the real service's, in JSON."""

    def relay(request):
        kept = {name: request.headers[name] for name in ("Content-Type", "X-Request-ID")}
        reply = httpx.post(service.url + request.path, content=request.body, headers=kept)
        return reply.status_code, {}, json.dumps(change(reply.json())).encode()

    return relay


def test_a_batch_is_sent_again_when_its_replica_dies(connect, scripted, service):
    scripted.replies = [(502, {}, b'{"status": 502, "detail": "Send it again."}'), relay_to(service)]
    with connect(scripted.url) as client:
        (solution,) = client.solve_many([problem_for()])
    assert_same(solution, beampick.solve(problem_for()))


def test_problems_that_a_busy_service_did_not_start_are_sent_again(connect, scripted, service):
    def out_of_time(answer):
        return {"results": [answer["results"][0], *[{"error": {"status": 503, "detail": "Late."}}] * 2]}

    scripted.replies = [relay_to(service, out_of_time), relay_to(service)]
    problems = [problem_for(rayleigh(3, 8, seed=seed)) for seed in range(3)]
    with connect(scripted.url) as client:
        for solution, problem in zip(client.solve_many(problems), problems, strict=True):
            assert_same(solution, beampick.solve(problem))


def test_a_batch_with_results_missing_is_no_answer(connect, scripted, service):
    scripted.replies = [relay_to(service, lambda answer: {"results": answer["results"][1:]})]
    with connect(scripted.url) as client, pytest.raises(ServiceError, match="HTTP 200"):
        client.solve_many([problem_for()] * 2)


def test_an_answer_to_another_request_is_never_returned(connect, scripted):
    def stale(request):
        return 200, {"X-Request-ID": scripted.seen[0][1]["X-Request-ID"]}, RATES

    scripted.replies = [(200, {"X-Request-ID": "put-there-by-a-proxy"}, RATES), stale]
    with connect(scripted.url) as client:
        assert client.evaluate(problem_for(), np.ones((8, 3))).wssr == 1.5
        with pytest.raises(ServiceError, match="another request"):
            client.evaluate(problem_for(), np.ones((8, 3)))


def test_a_service_without_msgpack_gets_json_from_then_on_and_no_field_that_is_unused(
    connect, scripted, service
):
    def older(request):
        assert not json.loads(request.body).keys() & {"objective", "artificial_noise", "user_antennas"}
        return relay_to(service)(request)

    scripted.replies = [(400, {}, b'{"status": 400, "detail": "The body is not JSON."}'), older, older]
    with connect(scripted.url, retries=0) as client:
        assert_same(client.solve(RADIO, timeout_ms=math.inf), beampick.solve(RADIO))
        assert len(client.solve(problem_for()).users) == 3
    kinds = [headers["Content-Type"].removeprefix("application/") for _, headers in scripted.seen]
    assert kinds == ["msgpack", "json", "json"]


def test_no_service(connect):
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        url = f"http://127.0.0.1:{unused.getsockname()[1]}"
        with connect(url) as client, pytest.raises(Unavailable, match=url):
            client.solve(problem_for())
