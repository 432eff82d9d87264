"""A `Model` over functions that lack derivatives or their patterns, which it finds by differences and updates."""
