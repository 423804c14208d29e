"""What the kernels are written in: lane numbers, the workspace view, and compiled stages."""
