"""What the commands write: tables, videos and bags."""
