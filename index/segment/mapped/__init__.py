"""Large segments, as read-only files that are mapped into memory.

`writing` makes a file and opens it as a segment. `file` is an open file, and `blocks` is how its
bytes are verified before they are used.
"""
