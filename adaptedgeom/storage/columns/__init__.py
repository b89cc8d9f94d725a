"""The block columns of several factors, and their cross products, whatever the storage."""
