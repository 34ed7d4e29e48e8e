"""What a user reads: the log and the plot."""
