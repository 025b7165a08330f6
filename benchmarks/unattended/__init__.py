"""The section "Unattended use" of docs/benchmarks.md."""
