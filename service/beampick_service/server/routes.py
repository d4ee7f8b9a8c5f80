"""The routes. Each takes the request and nothing else, and its docstring describes it in the spec."""

from fastapi import APIRouter, Request, Response
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4, generate_latest
from starlette.responses import PlainTextResponse

from beampick_service.server.middleware import Exchange
from beampick_service.server.openapi import operation, probe
from beampick_service.server.replies import reply
from beampick_service.wire import answers, example, schemas, tasks
from beampick_service.wire.errors import Overloaded

router = APIRouter(generate_unique_id_function=lambda route: route.name)


def _json(body: bytes) -> Response:
    return Response(body, media_type="application/json")


def _admit(request: Request) -> Exchange:
    exchange: Exchange = request.scope["exchange"]
    exchange.service.admit()
    return exchange


@router.post("/v1/solve", **operation(schemas.SolveRequest, example.SOLVE_EXAMPLE, answers.Solution))
async def solve(request: Request) -> Response:
    """Selects N antennas and designs their beamformers, to maximise the weighted secrecy sum-rate.

    A request that gets a worker gets a feasible answer, however short its timeout.
    """
    exchange = _admit(request)
    async with exchange.service.intake.accept(request, tasks.read_solve) as task:
        solution, timing_ms, answer = await exchange.service.solve(task, exchange.arrived, exchange.encoding)
    exchange.notes = {
        "algorithm": task.request.algorithm,
        "solve_status": solution.status,
        "fallback": solution.fallback,
        "queue_ms": round(timing_ms.queue, 3),
        "solve_ms": round(timing_ms.solve, 3),
    }
    return reply(answer, exchange)


@router.post(
    "/v1/solve/batch", **operation(schemas.BatchRequest, example.BATCH_EXAMPLE, answers.BatchResults)
)
async def solve_batch(request: Request) -> Response:
    """Solves many problems on all workers, taking turns with other requests. One bad item spoils no other."""
    exchange = _admit(request)
    async with exchange.service.intake.accept(request, tasks.read_batch, slow=True) as batch:
        exchange.notes["problems"] = len(batch.items)
        return reply(await exchange.service.solve_batch(batch, exchange.arrived, exchange.encoding), exchange)


@router.post(
    "/v1/evaluate", **operation(schemas.EvaluateRequest, example.EVALUATE_EXAMPLE, answers.Evaluation)
)
async def evaluate(request: Request) -> Response:
    """Scores given beamformers: what a decision is worth on the true or the aged channel."""
    exchange = _admit(request)
    async with exchange.service.intake.accept(request, tasks.read_evaluate) as task:
        return reply(await exchange.service.evaluate(task, exchange.arrived, exchange.encoding), exchange)


@router.head("/health", include_in_schema=False)
@router.get("/health", **probe())
async def health(request: Request) -> Response:
    """200 while the process lives, also while it compiles."""
    return _json(b'{"status":"ok"}')


@router.head("/ready", include_in_schema=False)
@router.get("/ready", **probe(503))
async def ready(request: Request) -> Response:
    """200 once every kernel is compiled and a real solve has passed; 503 before, and while draining."""
    service = request.scope["exchange"].service
    service.check_warm()
    if service.draining:
        raise Overloaded("draining", "The service is shutting down. Send new work to another replica.")
    return _json(b'{"status":"ready"}')


@router.get("/metrics", tags=["operations"], response_class=PlainTextResponse)
async def metrics(request: Request) -> Response:
    """Metrics in Prometheus's text format."""
    registry = request.scope["exchange"].service.metrics.registry
    return Response(generate_latest(registry), media_type=CONTENT_TYPE_PLAIN_0_0_4)
