"""Scenario trees, for decisions in several stages."""
