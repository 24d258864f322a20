"""Benchmarks. docs/performance.md and docs/scale.md give their method and results."""
