"""Running a job's blocks on several hosts, with `dask.distributed`."""
