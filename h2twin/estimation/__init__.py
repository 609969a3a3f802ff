"""What the sensors and a model together say about the state of a piece of equipment."""
