from typing import Annotated

from typer import Option

from beampick_service.cli.failure import Failure
from beampick_service.server.settings import Settings, SettingsError


def command(
    host: Annotated[str | None, Option(help="Address to listen on.  [default: 127.0.0.1]")] = None,
    port: Annotated[int | None, Option(help="Port; 0 takes a free one.  [default: 8000]")] = None,
    workers: Annotated[int | None, Option(help="Solver threads.  [default: the available CPUs]")] = None,
) -> None:
    """Run the service. BEAMPICK_* variables hold these settings and more."""
    try:
        settings = Settings.load(host=host, port=port, workers=workers)
        from beampick_service.server import lifecycle  # only now, so that a wrong setting fails at once

        if not lifecycle.serve(settings):
            raise Failure("the solver failed to start; the log has the cause")
    except SettingsError as error:
        raise Failure(error) from None
