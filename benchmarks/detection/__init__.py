"""The section "Detection" of docs/benchmarks.md."""
