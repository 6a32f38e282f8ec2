"""The result of a fit: its members, its text, its plots and its file."""
