"""The section "Simulated lenses" of docs/benchmarks.md."""
