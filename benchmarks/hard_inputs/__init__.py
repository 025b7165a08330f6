"""The section "Inputs that are easy to get wrong" of docs/benchmarks.md."""
