"""The MPS and QPS formats: lines to fields, and fields to a program."""
