"""The section "Real captures" of docs/benchmarks.md."""
