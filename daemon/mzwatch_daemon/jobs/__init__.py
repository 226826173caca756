"""Running jobs: what a worker is told, the worker itself, its supervision, and where its result goes."""
