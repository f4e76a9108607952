"""What tracks mean on the road: positions in metres, and counts."""
