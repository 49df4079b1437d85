"""Reading MPS and QPS files: bytes to lines, lines to fields, fields to a program."""
