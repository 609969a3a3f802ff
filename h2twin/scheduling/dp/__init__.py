"""Dynamic programming over the tank level, for one electrolyzer that feeds one tank."""
