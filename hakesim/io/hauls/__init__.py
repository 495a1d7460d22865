"""Trawl hauls, from plain tables and from ICES DATRAS."""
