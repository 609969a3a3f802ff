"""Design studies: what to build, what it earns, and how far to trust that number.

    study = load_study("depot-sizing.toml")        # reader.py
    inputs = gather(study, read_scenario(path))    # designer.py; the last step that opens files
    result = design(study, inputs, days=30)        # result.py: plain data

`kinds.py` says how to add a kind. `calendar.py` and `refinement.py` serve any kind that works on
representative days. `h2twin.report.design` turns a result into its page and its folder of files.
"""
