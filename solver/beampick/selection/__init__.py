"""Which antennas to switch on, and which streams to serve.

`loop` is the search. It proposes candidates by a `proxy` that needs no beams, in `rounds` of tabu `walk`s on
a `tableau` and among the `neighbours` of the best, and has the beamformer compare them. On a band, `pruning`
trades antennas on many subcarriers, and `polish` or `turns` choose the streams of each.
"""
