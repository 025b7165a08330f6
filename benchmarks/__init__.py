"""The benchmarks, with a folder for each section of docs/benchmarks.md and a module for each topic."""
