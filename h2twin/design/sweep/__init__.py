"""One study over many scenarios and values: `cases.py` says which, `kept.py` keeps the finished
ones, and `outcomes.py` sets them side by side. Where they are solved is the caller's choice."""
