"""What the blocks share: their bases, tags and clocks."""
