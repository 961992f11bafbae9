"""Whole collections of sets against each other: duplicate pairs and groups, and the jobs on files.

It may import `search`, `segment`, `formats`, `runtime`, `model` and `hashing`. It knows no store.
"""
