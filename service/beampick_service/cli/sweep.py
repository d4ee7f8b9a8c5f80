import math
import sys
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor
from contextlib import closing, contextmanager
from itertools import islice
from pathlib import Path
from typing import Annotated, Any, NamedTuple

from rich.console import Console
from rich.progress import Progress
from typer import Argument, Option

import beampick
from beampick_service.cli.failure import Failure, need_studies
from beampick_service.cli.output.rows import writing_rows
from beampick_service.cli.output.saving import check_path, check_plot_path
from beampick_service.cli.output.summary import MeasureName, Summary
from beampick_service.cli.output.tables import print_summary, sizes
from beampick_service.cli.reading import flags, rayleigh
from beampick_service.cli.reading.flags import Fields
from beampick_service.cli.reading.grid import Point, read_grid
from beampick_service.cli.reading.requests import blaming, each_draw, read_job, require
from beampick_service.cli.reading.sources import Layout, Source, read_source
from beampick_service.wire.schemas import SolveRequest

_RAYLEIGH_DRAWS = 200
# So that a curve is its algorithm's own, whatever else the machine is doing.
_FOR_A_STUDY: Fields = {"timeout_ms": math.inf, "fallback": False}
_CONNECT_S = 10


class _Setting(NamedTuple):
    """One point of the sweep."""

    values: tuple[str, ...]
    fields: Fields
    first: beampick.Problem
    options: dict[str, dict[str, Any]]  # by algorithm
    left_out: list[str]  # a line for each algorithm that refuses


@flags.with_flags_of(SolveRequest)
def command(
    file: Annotated[Path | None, Argument(help="Channels, as for solve.  [default: Rayleigh draws]")] = None,
    vary: Annotated[
        list[str] | None,
        Option(metavar="FIELD=LIST", help="Such as power_dbm=-10,0,10. Repeat it for every combination."),
    ] = None,
    algorithms: Annotated[
        str | None, Option(metavar="LIST", help="[default: all that take the problem]")
    ] = None,
    draws: Annotated[int | None, Option(min=1, help="How many.  [default: the file's, or 200]")] = None,
    users: flags.Users = None,
    eavesdroppers: flags.Eavesdroppers = None,
    eavesdropper_indices: flags.EavesdropperIndices = None,
    axes: flags.Axes = None,
    measure: Annotated[MeasureName, Option(help="What the table and the plot show.")] = "wssr",
    workers: Annotated[
        int | None, Option(min=1, help="Solver threads.  [default: one for each core]")
    ] = None,
    scheduler: Annotated[str | None, Option(metavar="ADDRESS", help="Solve on this Dask cluster.")] = None,
    out: Annotated[Path | None, Option(metavar="FILE", help="Write a CSV row for each solve.")] = None,
    plot: Annotated[Path | None, Option(metavar="FILE", help="Draw the curves: .png, .pdf or .svg.")] = None,
    **given: Any,
) -> None:
    """Compare algorithms and settings on the same draws.

    Without a file it draws the paper's Rayleigh channels, and --antennas, --users and --eavesdroppers are
    numbers: by default 24, 6 and 4, with 6 chains, 10 dBm, a path loss of 120 dB and noise of -120 dBm.

    The flags after --plot are the fields of a request. Here the default is no deadline and no fallback.
    """
    check_path("--out", out, (".csv",), (file, eavesdroppers))
    check_plot_path(plot)
    if scheduler:
        need_studies("distributed", "--scheduler")
    known = {*SolveRequest.model_fields, *(() if file else rayleigh.SIZES)} - {*flags.MATRICES}
    points = read_grid(vary or [], known)
    varied = list(points[0])
    changes = flags.read_flags(given if file else given | {"users": users, "eavesdroppers": eavesdroppers})
    if file:
        source = read_source(file, Layout(users, eavesdroppers, axes, eavesdropper_indices))
        require(file, [*source.fields, *changes, *varied], "rf_chains", "power_dbm", "noise_dbm")
        if draws and draws > source.count:
            raise Failure(f"--draws: {file} has only {source.count}")
    elif axes or eavesdropper_indices:
        raise Failure("--axes and --eavesdropper-indices describe a file, and none is given")
    else:
        each = [_fields_at(point, rayleigh.PAPER, changes) for point in points]
        source = rayleigh.rayleigh(draws or _RAYLEIGH_DRAWS, changes.get("seed", 0), each)

    summary = Summary(varied, measure)
    with blaming(file, [*changes, *varied]):
        chosen = [name.strip() for name in algorithms.split(",")] if algorithms else []
        settings = [_setting(source, point, changes, chosen) for point in points]
        for text in dict.fromkeys(sizes(setting.first) for setting in settings):
            print(text)
        for text in dict.fromkeys(line for setting in settings for line in setting.left_out):
            print(text, file=sys.stderr)
        with _executor(scheduler, workers) as (executor, workers):
            try:
                _run(source, draws or source.count, settings, executor, workers, summary, out)
            finally:
                if summary.draws:  # after Ctrl-C too
                    print_summary(summary)
    if plot:
        from beampick_service.cli.output.plots import save_figure, summary_figure

        save_figure(summary_figure(summary), plot)


def _fields_at(point: Point, base: Fields, changes: Fields) -> Fields:
    return flags.overridden(flags.overridden(_FOR_A_STUDY | base, changes), flags.read_flags(point))


def _setting(source: Source, point: Point, changes: Fields, chosen: Sequence[str]) -> _Setting:
    """Tries each algorithm on the first draw, with no time, so that a refusal comes before the work."""
    fields = _fields_at(point, source.fields, changes)
    request = next(iter(source.requests(fields)))
    chosen = chosen or ([fields["algorithm"]] if "algorithm" in fields else [])
    options: dict[str, dict[str, Any]] = {}
    left_out = []
    for name in chosen or beampick.ALGORITHMS:
        job = read_job(request | {"algorithm": name})
        try:
            beampick.solve(job.problem, deadline=beampick.Deadline(1e-6), **job.options)
        except beampick.ProblemError as error:
            if chosen or not options:
                raise
            left_out.append(f"Leaving out {name}: {error}")
        else:
            options[job.options["algorithm"]] = job.options
    return _Setting(tuple(point.values()), fields, job.problem, options, left_out)


def _run(
    source: Source,
    draws: int,
    settings: Sequence[_Setting],
    executor: Executor | None,
    workers: int | None,
    summary: Summary,
    out: Path | None,
) -> None:
    """Draw by draw, so that a sweep that is cut short still covers every point."""

    def jobs() -> Iterator[tuple[beampick.Problem, dict[str, Any]]]:
        streams = [each_draw(read_job, source.requests(setting.fields)) for setting in settings]
        for draw in islice(zip(*streams, strict=True), draws):
            for setting, job in zip(settings, draw, strict=True):
                yield from ((job.problem, options) for options in setting.options.values())

    per_draw = [(setting.values, name) for setting in settings for name in setting.options]
    console = Console(stderr=True)
    with (
        writing_rows(out, summary.varied) as write_row,
        closing(beampick.solve_each(jobs(), executor=executor, workers=workers)) as solutions,
        Progress(console=console, transient=True, disable=not console.is_terminal) as bar,
    ):
        task = bar.add_task("Solving", total=draws * len(per_draw))
        for row, solution in enumerate(solutions):
            bar.advance(task)
            draw, place = divmod(row, len(per_draw))
            write_row(draw, *per_draw[place], solution)
            summary.add(*per_draw[place], solution)


@contextmanager
def _executor(scheduler: str | None, workers: int | None) -> Iterator[tuple[Executor | None, int | None]]:
    if scheduler is None:
        yield None, workers
        return
    from distributed import Client

    try:
        client = Client(scheduler, timeout=_CONNECT_S)
    except (OSError, ValueError) as error:
        raise Failure(f"--scheduler: {error}") from None
    with client:
        if not client.nthreads():
            print(f"Waiting for a worker to join {scheduler}", file=sys.stderr)
            client.wait_for_workers(1)
        yield client.get_executor(pure=False), workers or sum(client.nthreads().values())
