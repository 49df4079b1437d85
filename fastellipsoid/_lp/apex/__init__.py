"""The apex method of Sokolinsky and Sokolinskaya (2023)."""
