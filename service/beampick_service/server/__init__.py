"""The HTTP service: one process, one event loop that reads and answers, and a pool of solver threads."""
