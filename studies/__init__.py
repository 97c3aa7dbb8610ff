"""The published tables and figures, and the benchmarks. Run `python -m studies` for the list."""
