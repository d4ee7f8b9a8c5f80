"""What is maximised: `weighted_sum`, `floors` (minimum rates) and `max_min`.

A new objective is a file like those, with the names that `interfaces.Objective` lists, which
`parts.objective_of` picks. Inside the beamformer an objective is a part, as `beams.interfaces.Objective`
describes it: either the one in `weighted_sum`, or the one in `targets` that the other two share.
"""
