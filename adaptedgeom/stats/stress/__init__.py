"""Stress tests: the worst model within an adapted distance of a given one."""
