"""The section "The page" of docs/benchmarks.md."""
