"""From an approximate answer to an exact proof."""
