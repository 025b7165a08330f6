"""The section "Exports, the table and rectifying" of docs/benchmarks.md."""
