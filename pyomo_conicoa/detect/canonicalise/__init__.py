"""Takes each parsed constraint apart, down to terms that `atoms` has a rule for."""
