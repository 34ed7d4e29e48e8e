"""The outer approximation of the cones, and a file for each family of cuts."""
