"""The `beampick` command. Each subcommand imports only what it needs, to start quickly."""

import json
import sys
from importlib.metadata import version
from pathlib import Path
from typing import Annotated, NoReturn

import typer
from typer import Argument, Option

app = typer.Typer(
    add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None
)


def main() -> None:
    app(prog_name="beampick")


def _fail(reason: object) -> NoReturn:
    line = "".join(char if char.isprintable() else " " for char in str(reason))
    print(f"beampick: {line}", file=sys.stderr)
    raise typer.Exit(1)


def _announce_compile() -> None:
    print(
        "Compiling the solver for this machine. This happens once and takes about a minute.", file=sys.stderr
    )


def _print_version(asked: bool) -> None:
    if asked:
        print(f"beampick {version('beampick')}")
        raise typer.Exit


@app.callback()
def _common(
    _: Annotated[
        bool, Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Antenna selection and secure beamforming."""


@app.command()
def serve(
    host: Annotated[str | None, Option(help="Address to listen on.  [default: 127.0.0.1]")] = None,
    port: Annotated[int | None, Option(help="Port; 0 takes a free one.  [default: 8000]")] = None,
    workers: Annotated[int | None, Option(help="Solver threads.  [default: the available CPUs]")] = None,
) -> None:
    """Run the service. BEAMPICK_* variables hold these settings and more."""
    from beampick_service.server.settings import Settings, SettingsError

    try:
        settings = Settings.load(host=host, port=port, workers=workers)
        from beampick_service.server import lifecycle

        if not lifecycle.serve(settings):
            _fail("the solver failed to start; the log has the cause")
    except SettingsError as error:
        _fail(error)


@app.command()
def solve(
    file: Annotated[
        Path, Argument(help="A JSON request, or an .npz or .mat file of its fields; - reads stdin.")
    ],
    url: Annotated[str | None, Option(help="Solve on this service instead of locally.")] = None,
    as_json: Annotated[bool, Option("--json", help="Print the whole answer as JSON.")] = False,
    algorithm: Annotated[str | None, Option(help="Replaces the file's algorithm.")] = None,
    timeout_ms: Annotated[float | None, Option(help="Replaces the file's timeout_ms.")] = None,
    effort: Annotated[float | None, Option(help="Replaces the file's effort.")] = None,
) -> None:
    """Solve the problem in a file."""
    import httpx

    import beampick
    from beampick_service.cli.files import read_task
    from beampick_service.cli.tables import print_solution
    from beampick_service.client import Client, ServiceError
    from beampick_service.wire.answers import dump, write_solution
    from beampick_service.wire.errors import Refusal

    try:
        task = read_task(file, algorithm=algorithm, timeout_ms=timeout_ms, effort=effort)
        if url is None:
            beampick.warm_up(_announce_compile)
            solution = task.run()
        else:
            with Client(url) as client:
                solution = client.solve(task.problem, **task.options)
    except OSError as error:
        _fail(f"{file}: {error.strerror}")
    except Refusal as refusal:
        _fail(f"{file}: {refusal}")
    except httpx.InvalidURL as error:
        _fail(f"--url: {error}")
    except ServiceError as error:
        _fail(error)
    if as_json:
        print(dump(write_solution(solution, task.request.beamformer_format, solution.timing_ms)).decode())
    else:
        print_solution(solution)


@app.command()
def example() -> None:
    """Print a small request, to edit or to post as it is."""
    from beampick_service.wire.example import SOLVE_EXAMPLE

    fields = (f"  {json.dumps(name)}: {json.dumps(value)}" for name, value in SOLVE_EXAMPLE.items())
    print("{", ",\n".join(fields), "}", sep="\n")


@app.command()
def demo() -> None:
    """Compare every algorithm on a temporary service."""
    from beampick_service.cli.comparison import compare_algorithms
    from beampick_service.client import ServiceError

    try:
        compare_algorithms(_announce_compile)
    except (ChildProcessError, ServiceError) as error:
        _fail(error)
