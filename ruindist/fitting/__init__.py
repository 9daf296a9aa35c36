"""From a file of claims to a study.

`fit` is the entry point. `events` and `period` select the data, `trends` brings it to one year's
prices, `estimates` fits the model to it, and `bootstrap` draws the error of that fit. `checks` warns of
what the model misses, `proposals` chooses capitals and horizons, and `result` presents and saves the
study.
"""
