"""The hybrid method, one module a stage."""
