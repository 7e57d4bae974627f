"""A first mesh before it is spread over the ranks: its arrays, its axis and its open space."""
