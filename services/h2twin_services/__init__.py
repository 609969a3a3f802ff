"""Thin shells that put the library on the network and on the command line."""
