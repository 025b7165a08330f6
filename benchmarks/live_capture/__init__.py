"""The section "Live capture" of docs/benchmarks.md."""
