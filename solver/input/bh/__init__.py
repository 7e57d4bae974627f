"""Reading B-H tables in the forms in which people have them."""
