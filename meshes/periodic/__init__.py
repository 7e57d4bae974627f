"""Finding the motion that pairs two sides of a first mesh, and making them match."""
