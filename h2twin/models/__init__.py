"""Equipment physics."""
