"""Each module is one command, `python -m benchmarks.NAME`, that rewrites its tables in docs/."""
