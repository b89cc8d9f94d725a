"""The file format: its container, its records of processes, and its labels."""
