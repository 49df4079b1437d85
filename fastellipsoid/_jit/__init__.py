"""The toolkit that compiles kernels and lets compiled and interpreted code share objects."""
