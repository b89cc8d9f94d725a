"""What a sample of models says: its spread, groups, scenarios and uncertainty."""
