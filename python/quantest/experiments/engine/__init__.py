"""Running batches of trials on processes or a cluster, and storing them."""
