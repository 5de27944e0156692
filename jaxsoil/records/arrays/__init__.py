"""From the records of a noise array to dispersion curves. NumPy and SciPy only."""
