"""What follows from a pattern alone: orders, pairs and the elimination tree."""
