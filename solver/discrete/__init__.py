"""The problem on one mesh: its space, its constraints and its assembly."""
