"""From a decorated function to machine code, and its cache on disk. `compiled.jit` is the way in."""
