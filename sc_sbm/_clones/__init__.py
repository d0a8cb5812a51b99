"""Sisters, and scores against them."""
