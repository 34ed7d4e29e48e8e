"""The solve of a Pyomo model, as the plugin and the command share it."""
