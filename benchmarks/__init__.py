"""Seeded, self-contained benchmarks. `make bench-NAME` runs the module NAME."""
