"""Shor's r-algorithm: the line searches, the judging of their progress, and the method."""
