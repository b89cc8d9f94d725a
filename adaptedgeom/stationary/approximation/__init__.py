"""Simpler models near a given process: ARMAs, VARs, and systems with fewer states."""
