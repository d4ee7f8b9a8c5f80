"""What compiled code stands on. It knows nothing of beamforming.

`jit` has the decorators, `clock` the deadline and `rng` random numbers. `algebra/` is the arithmetic, and
`toolchain/` turns functions into machine code and caches it.
"""
