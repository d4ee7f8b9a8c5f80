"""What compiled kernels stand on: JIT options and cache, a clock, vector lanes, linear algebra."""
