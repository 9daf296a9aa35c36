"""Zhou (2006), on multivariate compound point processes with drifts."""

import zhou_bounds
import zhou_errata
import zhou_simulations


def reproduce(page):
    page.say("# Zhou (2006)")
    zhou_bounds.reproduce(page)
    zhou_simulations.reproduce(page)
    zhou_errata.reproduce(page)
