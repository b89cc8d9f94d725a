"""Names, keys and times, and the arguments that are matched to them."""
