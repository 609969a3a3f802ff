"""The operator gateway: people's commands, signed, recorded and passed to the rigs."""
