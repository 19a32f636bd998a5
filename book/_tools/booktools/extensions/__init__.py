"""`booktools.setup` registers the Sphinx extensions in this package."""
