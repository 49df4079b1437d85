"""The tier of any number of bits."""
