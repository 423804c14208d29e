"""Newton's method, its fallbacks, the slow controls, continuation and the diagnosis of a failure. It names no device."""
