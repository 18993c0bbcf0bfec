"""A formula's terms, and the columns of numbers that they stand for."""
