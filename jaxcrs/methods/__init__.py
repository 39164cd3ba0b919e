"""One folder for each method, with its `kernels`, its `settings`, its `job` and its `command`."""
