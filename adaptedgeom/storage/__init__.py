"""How a factor is stored: entry by entry, or as state-space systems."""
