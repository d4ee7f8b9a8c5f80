"""The receivers, as parts of the beamformer: `one_antenna` and `several_antennas`.

`eigenmodes` has the algebra of the latter, and `combiners` what is done before and after a fit.
"""
