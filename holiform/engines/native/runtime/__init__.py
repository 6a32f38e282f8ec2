"""The Python around the kernels: tasks, threads, incumbents and time."""
