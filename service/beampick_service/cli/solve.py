from collections.abc import Generator, Iterable
from contextlib import closing
from itertools import chain, islice
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import beampick
from beampick_service.cli.failure import Failure
from beampick_service.cli.output.report import AsJson, Out, report
from beampick_service.cli.output.saving import check_answer_path, check_plot_path
from beampick_service.cli.reading import flags
from beampick_service.cli.reading.requests import Job, blaming, each_draw, read_job, require
from beampick_service.cli.reading.sources import Layout, read_source
from beampick_service.wire.schemas import SolveRequest

Solutions = Generator[beampick.Solution, None, None]


@flags.with_flags_of(SolveRequest)
def command(
    file: Annotated[
        Path, Argument(help="A JSON request, or channels in .mat, .npy, .npz, HDF5 or CSV; - reads stdin.")
    ],
    users: flags.Users = None,
    eavesdroppers: flags.Eavesdroppers = None,
    eavesdropper_indices: flags.EavesdropperIndices = None,
    axes: flags.Axes = None,
    draw: Annotated[int | None, Option(min=0, help="Solve only this draw, counted from 0.")] = None,
    url: Annotated[str | None, Option(help="Solve on this service instead of locally.")] = None,
    as_json: AsJson = False,
    out: Out = None,
    plot: Annotated[
        Path | None, Option(metavar="FILE", help="Draw the decision: .png, .pdf or .svg.")
    ] = None,
    **given: Any,
) -> None:
    """Solve the problem in a file, or each of its draws.

    The flags after --plot are the fields of a request, and replace the file's. A list is written 1,2,3.
    """
    check_answer_path(out, (file, eavesdroppers))
    check_plot_path(plot)
    source = read_source(file, Layout(users, eavesdroppers, axes, eavesdropper_indices))
    if draw is not None and draw >= source.count:
        raise Failure(f"--draw: {file} has {source.count}, counted from 0")
    several = draw is None and source.count > 1
    changes = flags.read_flags(given)
    fields = flags.overridden(source.fields, changes)
    require(file, fields, "rf_chains", "power_dbm", "noise_dbm")
    with blaming(file, changes):
        jobs = each_draw(read_job, islice(source.requests(fields), draw, None if draw is None else draw + 1))
        first = next(jobs)
        every = chain([first], jobs)
        with closing(_on_service(url, every) if url else _locally(every, several)) as solutions:
            solution = next(solutions)
            answers = chain([solution], solutions)
            report(first.task, answers, several=several, in_json=as_json, out=out)
    if plot:
        from beampick_service.cli.output.plots import decision_figure, save_figure

        note = f"Draw {draw or 0}, " if source.count > 1 else ""
        save_figure(decision_figure(first.problem, solution, note), plot)


def _locally(jobs: Iterable[Job], several: bool) -> Solutions:
    if several:
        return beampick.solve_each((job.problem, job.options) for job in jobs)
    return (
        beampick.solve(job.problem, **job.options) for job in jobs
    )  # loads only the kernels that it needs


def _on_service(url: str, jobs: Iterable[Job]) -> Solutions:
    import httpx  # slow to import

    from beampick_service.client import Client, ServiceError

    try:
        with Client(url) as client:
            for job in jobs:
                yield client.solve(job.problem, **job.options)
    except httpx.InvalidURL as error:
        raise Failure(f"--url: {error}") from None
    except ServiceError as error:
        raise Failure(error) from None
