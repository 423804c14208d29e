"""Many points of one network in lanes: variants of its fields, and outages. Threads and stores are not its job."""
