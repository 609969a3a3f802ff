"""The charts of each kind of study, in a module named like the kind's package."""
