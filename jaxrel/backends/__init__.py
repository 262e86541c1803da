"""From a kernel to a running program, on the devices at hand."""
