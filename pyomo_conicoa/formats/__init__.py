"""Reading and writing files: CBF, and AMPL's .nl and .sol."""
