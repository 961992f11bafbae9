"""Matching the rows of two tables by their texts.

`matcher` is the job on texts, and `files` is the job on files. The steps are `elements`,
`weighting`, `candidates`, `assignment` and `repeats`, in that order.

This package may import `index.formats`, `index.runtime`, `index.model` and `hashing`. It stores
nothing, and shares no scores with collections.
"""
