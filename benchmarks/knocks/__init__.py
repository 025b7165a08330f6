"""The section "Knocked rigs" of docs/benchmarks.md."""
