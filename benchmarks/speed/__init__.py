"""The section "Speed" of docs/benchmarks.md."""
