"""Newton's method, its fallbacks, slow controls, continuation and the diagnosis of a failure. It names no device."""
