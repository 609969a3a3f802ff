"""A rig's simulated twin, served as the Modbus or OPC UA device that its map describes."""
