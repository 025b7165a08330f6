"""The benchmarks, one module a topic."""
