"""Signs and ranges of expressions, as the model's constraints imply them."""
