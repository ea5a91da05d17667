"""A whole recording, from its samples to its fixes."""
