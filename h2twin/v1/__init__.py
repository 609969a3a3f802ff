"""The wire contract, generated from proto/ by `python proto/generate.py`."""
