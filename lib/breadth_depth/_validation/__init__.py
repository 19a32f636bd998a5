"""Convert the arguments of public functions to validated arrays."""
