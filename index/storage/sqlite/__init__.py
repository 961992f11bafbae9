"""The default store: one SQLite file in a data directory, which one process owns.

It is the only folder that speaks SQL. It may import the seam, and never the Redis store.
"""
