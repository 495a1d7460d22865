"""Fleets, surveys and tags: what they catch, and how their data are scored."""
