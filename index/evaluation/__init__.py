"""Measuring what the bucket tables miss: recall, audits, and the choice of settings.

It may import `search`, `segment`, `formats`, `runtime`, `model` and `hashing`. It knows no store.
"""
