"""Any parameters of a user's signal model."""
