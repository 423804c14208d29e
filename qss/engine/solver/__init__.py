"""Newton's method, its starts and outer loops, continuation, and the diagnosis of a failure. It names no device."""
