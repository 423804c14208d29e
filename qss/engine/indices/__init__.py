"""What is derived from a solved point: one module an index, and the plan that runs them."""
