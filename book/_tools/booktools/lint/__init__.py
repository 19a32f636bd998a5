"""Check that the prose, the equations and the cells of a chapter follow the rules of the book."""
