"""What a segment holds, and how segments are built and merged.

A segment is an immutable run of documents, with their sets and bucket tables.
It may import `model` and `hashing`.
"""
