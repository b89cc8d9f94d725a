"""The layouts of pandas tables."""
