"""What is maximised: `weighted_sum`, `floors` and `max_min`. A new objective is a file like those.

Each has `pursue`, which decides what to search for, and `standing`, which orders answers by their rates. It
also has a part for the beamformer, as `beams.interfaces.Objective` describes it. The last two share theirs,
which is in `targets`. `parts` picks the file.
"""
