"""Plain values: settings, documents, queries, filters, replies, errors and limits.

It imports no other folder of `index`. It loads no kernel and no numpy, so a client stays light.
"""
