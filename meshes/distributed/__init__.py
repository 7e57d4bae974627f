"""A mesh that is spread over the ranks, with its labels, curves and periodic sides."""
