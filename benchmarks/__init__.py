"""Speed, memory and the papers' studies. Run one with `python -m benchmarks.<name>`."""
