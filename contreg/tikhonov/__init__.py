"""From a kernel, data and a penalty to a `Solution`."""
