"""The operator console: one web page for the state, the history and the commands of a plant."""
