"""Small tables of numbers that users type or export."""
