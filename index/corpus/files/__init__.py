"""A corpus's files: finding them, reading them in parts, and copying the records that are kept."""
