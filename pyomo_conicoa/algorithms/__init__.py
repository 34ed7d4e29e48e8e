"""A file for each algorithm, with the root that precedes them and the loop that runs them."""
