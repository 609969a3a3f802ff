"""What a controller reads from and writes to. Each module implements `rig.Driver` or a part."""
