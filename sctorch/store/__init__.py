"""Results on disk: writing, resuming, collecting and opening them."""
