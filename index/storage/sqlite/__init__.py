"""The record of everything: one SQLite file in the data directory."""
