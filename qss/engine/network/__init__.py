"""A case compiled for the kernels: nodes, pattern, what is energised, parameters, workspaces. It names no device."""
