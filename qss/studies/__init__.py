"""The questions that users ask of a grid, answered with labelled results."""
