import operator
from itertools import chain, cycle
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import beampick
from beampick_service.cli.failure import Failure
from beampick_service.cli.output.report import AsJson, Out, report
from beampick_service.cli.output.saving import check_answer_path
from beampick_service.cli.reading import flags
from beampick_service.cli.reading.beams import read_beams
from beampick_service.cli.reading.requests import blaming, each_draw, read_evaluation, require
from beampick_service.cli.reading.sources import Layout, read_source
from beampick_service.wire.schemas import EvaluateRequest


@flags.with_flags_of(EvaluateRequest)
def command(
    file: Annotated[Path, Argument(help="A request or channels, as for solve.")],
    beams: Annotated[
        Path | None,
        Option(
            "--beams", "--beamformers", metavar="FILE", help="What solve wrote, unless the request has beams."
        ),
    ] = None,
    users: flags.Users = None,
    eavesdroppers: flags.Eavesdroppers = None,
    eavesdropper_indices: flags.EavesdropperIndices = None,
    axes: flags.Axes = None,
    as_json: AsJson = False,
    out: Out = None,
    **given: Any,
) -> None:
    """Rate given beams on the channels in a file.

    One set of beams is rated on every draw, and a set for each draw on its own.
    """
    check_answer_path(out, (file, beams, eavesdroppers))
    source = read_source(file, Layout(users, eavesdroppers, axes, eavesdropper_indices))
    changes = flags.read_flags(given)
    fields = flags.overridden(source.fields, changes)
    require(file, fields, "noise_dbm", *(() if beams else ("beamformers",)))
    with blaming(file, changes):
        each: list[flags.Fields] = [{}]
        if beams:
            each = read_beams(beams, source.matrix_axes)
            fields.pop("noise_beams", None)  # they belong to the beamformers that are replaced
        if len(each) not in (1, source.count):
            raise Failure(f"--beams: {beams} has beams for {len(each)} draws, and {file} has {source.count}")
        tasks = each_draw(read_evaluation, map(operator.or_, source.requests(fields), cycle(each)))
        first = next(tasks)
        answers: list[beampick.Evaluation] = [task.run() for task in chain([first], tasks)]
    report(first, answers, several=source.count > 1, in_json=as_json, out=out)
