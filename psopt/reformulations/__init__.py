"""Wrappers that restate one `Model` as another."""
