"""Running the tasks of a long job: the memory budget, the work directory, threads and Dask."""
