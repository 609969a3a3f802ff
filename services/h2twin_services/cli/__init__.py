"""The `h2twin` command: one module per command."""
