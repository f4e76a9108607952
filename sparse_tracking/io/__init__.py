"""Footage and tables in; tables, videos and bags out."""
