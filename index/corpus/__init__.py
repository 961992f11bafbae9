"""Jobs on a whole corpus of files, in bounded memory, on threads or on a Dask cluster.

A job is a series of steps, and a step is a set of tasks. Each task is a plain function that reads
and writes files in a work directory. So threads and Dask run the same code, and a finished task
survives a restart.

- `running/` runs tasks, and knows nothing of records.
- `files/` reads a corpus in parts, and copies it without some records.
- `finding/` finds the duplicates.

It may import `join` and all that `join` may. It knows no store.
"""
