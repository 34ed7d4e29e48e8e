"""What a user reads: the log, the explanation and the plot."""
