"""The algorithms: each turns a `Model` into an `Outcome`."""
