"""What is to be solved, and how: plain data that no run changes."""
