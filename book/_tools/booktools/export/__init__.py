"""Export the book as notebooks and as a PDF."""
