"""Where rules write their columns, rows and cones."""
