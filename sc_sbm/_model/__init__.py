"""A study, its design, and the model that is fitted to it."""
