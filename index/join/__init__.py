"""Similar pairs among many sets: all of them, the groups they form, and which sets to keep."""
