import math
import sys
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor
from contextlib import closing, contextmanager
from importlib.util import find_spec
from pathlib import Path
from typing import Annotated, Any, NamedTuple

from rich.console import Console
from rich.progress import Progress
from typer import Argument, Option

import beampick
from beampick_service.cli.failure import Failure, need_studies
from beampick_service.cli.output.rows import Key, read_rows, writing_rows
from beampick_service.cli.output.saving import check_path, check_plot_path
from beampick_service.cli.output.summary import MeasureName, Summary
from beampick_service.cli.output.tables import convention, print_summary, sizes
from beampick_service.cli.output.warnings import printing_warnings
from beampick_service.cli.reading import flags, rayleigh
from beampick_service.cli.reading.flags import Fields
from beampick_service.cli.reading.grid import Point, read_grid
from beampick_service.cli.reading.requests import blaming, each_draw, read_job, require
from beampick_service.cli.reading.sources import Source, read_source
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
    measure: Annotated[MeasureName, Option(help="What the table and the plot show.")] = "wssr",
    workers: Annotated[
        int | None, Option(min=1, help="Solver threads.  [default: one for each core]")
    ] = None,
    scheduler: Annotated[str | None, Option(metavar="ADDRESS", help="Solve on this Dask cluster.")] = None,
    out: Annotated[Path | None, Option(metavar="FILE", help="Write a CSV row for each solve.")] = None,
    resume: Annotated[bool, Option("--resume", help="Go on from the rows that --out holds.")] = False,
    plot: Annotated[Path | None, Option(metavar="FILE", help="Draw the curves: .png, .pdf or .svg.")] = None,
    **given: Any,
) -> None:
    """Compare algorithms and settings on the same draws.

    Without a file it draws the paper's Rayleigh channels, and --antennas, --users and --eavesdroppers are
    numbers: by default 24, 6 and 4, with 6 chains, 10 dBm, a path loss of 120 dB and noise of -120 dBm.

    The flags after --eavesdropper-samples are the fields of a request. Here the default is no deadline and
    no fallback.
    """
    layout = flags.Layout.taken_from(given)
    check_path("--out", out, (".csv",), (file, layout.eavesdroppers, layout.samples))
    if resume and not out:
        raise Failure("--resume: needs the rows so far: add --out FILE")
    check_plot_path(plot)
    if scheduler:
        need_studies("distributed", "--scheduler")
    known = {*SolveRequest.model_fields, *(() if file else rayleigh.SIZES)} - {*flags.MATRICES}
    points = read_grid(vary or [], known)
    varied = list(points[0])
    counts = {} if file else {"users": layout.users, "eavesdroppers": layout.eavesdroppers}
    changes = flags.read_flags(given | counts)
    if file:
        source = read_source(file, layout, random_draws=draws or _RAYLEIGH_DRAWS)
        require(file, [*source.fields, *changes, *varied], "rf_chains", "power_dbm", "noise_dbm")
        if draws and draws > source.count:
            raise Failure(f"--draws: {file} has only {source.count}")
    elif any(layout[2:]):
        raise Failure("--axes, --select and the flags that pick terminals describe a file, and none is given")
    else:
        each = [_fields_at(point, rayleigh.PAPER, changes) for point in points]
        source = rayleigh.rayleigh(draws or _RAYLEIGH_DRAWS, changes.get("seed", 0), each)

    summary = Summary(varied, measure)
    with blaming(file, [*changes, *varied]):
        chosen = [name.strip() for name in algorithms.split(",")] if algorithms else []
        settings = [_setting(source, point, changes, chosen) for point in points]
        for text in dict.fromkeys(sizes(setting.first) for setting in settings):
            print(text)
        if file:
            print("Convention", convention(settings[0].first))
        for text in dict.fromkeys(line for setting in settings for line in setting.left_out):
            print(text, file=sys.stderr)
        keys = [
            (draw, setting.values, name)
            for draw in source.draws
            if draw < (draws or source.count)
            for setting in settings
            for name in setting.options
        ]
        done = read_rows(out, varied, measure) if out and resume else {}
        with _executor(scheduler, workers) as (executor, workers):
            try:
                _run(source, keys, settings, executor, workers, summary, out, done)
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
    request = next(iter(source.requests(fields, source.draws[:1])))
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
    keys: Sequence[Key],
    settings: Sequence[_Setting],
    executor: Executor | None,
    workers: int | None,
    summary: Summary,
    out: Path | None,
    done: dict[Key, float],
) -> None:
    """Draw by draw, so that a sweep that is cut short still covers every point."""
    draws = list(dict.fromkeys(key[0] for key in keys if key not in done))

    def jobs() -> Iterator[tuple[beampick.Problem, dict[str, Any]]]:
        streams = [each_draw(read_job, source.requests(each.fields, draws), draws) for each in settings]
        for draw, *read in zip(draws, *streams, strict=False):
            for setting, job in zip(settings, read, strict=True):
                for name, options in setting.options.items():
                    if (draw, setting.values, name) not in done:
                        yield job.problem, options

    console = Console(stderr=True)
    with (
        printing_warnings() as warnings,
        writing_rows(out, summary.varied, appends=bool(done)) as write_row,
        closing(beampick.solve_each(jobs(), executor=executor, workers=workers)) as solutions,
        Progress(console=console, transient=True, disable=not console.is_terminal) as bar,
    ):
        for key in bar.track(keys, description="Solving"):
            if key in done:
                summary.add_value(*key[1:], done[key])
            else:
                solution = next(solutions)
                write_row(*key, solution)
                summary.add(*key[1:], solution)
                warnings.add(solution)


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
        _check_cluster(client)
        yield client.get_executor(pure=False), workers or sum(client.nthreads().values())


def _check_cluster(client: Any) -> None:
    """Dask's scheduler unpickles each task too. The probe is Python's own, so it always loads."""
    places = {
        "the scheduler": client.run_on_scheduler(find_spec, "beampick"),
        **client.run(find_spec, "beampick"),
    }
    if lacking := [place for place, spec in places.items() if spec is None]:
        raise Failure(
            f"--scheduler: install beampick on {lacking[0]}: the scheduler and every worker need it"
        )
