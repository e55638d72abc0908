"""Error rates of known groups."""
