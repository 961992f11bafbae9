"""From the records of a write to a checked and hashed batch, and group commit.

It may import `segment`, `runtime`, `model` and `hashing`. It knows no store.
"""
