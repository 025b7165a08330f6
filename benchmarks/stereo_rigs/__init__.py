"""The section "Rigs" of docs/benchmarks.md."""
