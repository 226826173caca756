"""Every accuracy, speed and memory figure, beside its peer. Run ``python -m benchmarks [NAME ...]``."""
