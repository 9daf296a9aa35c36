"""From a file of claims to a study.

`fit` is the entry point. `events` and `period` select the data, `estimates` fits the model to it,
`checks` warns of what the model misses, `proposals` chooses capitals and horizons, and `result`
presents and saves the study.
"""
