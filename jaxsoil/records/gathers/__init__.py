"""Shot gathers: reading them, their images, and picks. NumPy only."""
