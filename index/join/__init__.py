"""Whole collections of sets against each other: duplicate pairs and groups.

It may import `search`, `segment`, `runtime`, `model` and `hashing`. It knows no store.
"""
