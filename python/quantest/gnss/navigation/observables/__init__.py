"""From raw measurements to pseudoranges and carrier phases at a common time."""
