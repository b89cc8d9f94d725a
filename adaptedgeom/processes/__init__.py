"""What a process is: storage and validation. The public names are exported by ``adaptedgeom``."""
