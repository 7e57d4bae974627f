"""The methods that iterate on one mesh, and their damping."""
