"""A user's program on `generated`, which openapi-python-client made. Prints what each call got."""

import json
import sys

from attrs import evolve
from generated import Client
from generated.api.solver import evaluate, solve, solve_batch
from generated.models import BatchRequest, EvaluateRequest, SolveRequest, SolveRequestBeamformerFormat

client, request = Client(sys.argv[1]), SolveRequest.from_dict(json.loads(sys.argv[2]))
solution = solve.sync(client=client, body=request)

packed = evolve(request, beamformer_format=SolveRequestBeamformerFormat.BASE64)
good, bad = solve_batch.sync(
    client=client, body=BatchRequest([packed, evolve(request, rf_chains=99)])
).results

rates = {"solve": solution.wssr, "batch": good.wssr, "error": bad.error.errors[0].pointer}
for form, answer in ("split", solution), ("base64", good):
    scored = EvaluateRequest(
        user_channels=request.user_channels,
        eavesdropper_channels=request.eavesdropper_channels,
        noise_dbm=request.noise_dbm,
        beamformers=answer.beamformers,
    )
    rates[form] = evaluate.sync(client=client, body=scored).wssr
print(json.dumps(rates))
