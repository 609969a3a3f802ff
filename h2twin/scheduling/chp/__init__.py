"""Combined heat and power: commitment, dispatch and emergency response service."""
