"""`nearsift.dedupe` and `nearsift.decontaminate`: the jobs on files, for lists and tables.

`functions` and `results` are imported with nearsift, so they load numpy only when they are called.
"""
