"""Collections of documents: their values, files, search, joins and storage. It knows no HTTP.

Each folder may import those below it, and `hashing`:

    storage
    join, evaluation
    search, ingest
    segment
    formats, runtime
    model
"""
