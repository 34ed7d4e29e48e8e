"""The state that all algorithms share, and the steps that they all take."""
