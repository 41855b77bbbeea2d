"""The parts of the log density: each data set's likelihood, and the penalties on the processes."""

import numpy as np
import pandas as pd

from sbt_bayes.conditioning.diagnostics.predictive import fitted_data
from sbt_bayes.conditioning.model.extended import Record
from sbt_bayes.conditioning.model.stock import Stock
from sbt_bayes.conditioning.processes.free_selectivity import free_log_density

RECRUITMENT, SELECTIVITY = "recruitment penalty", "selectivity penalty"


def log_density_components(stock: Stock, record: Record | None) -> pd.DataFrame:
    """The ``log_density`` of each ``component``, by ``fleet`` for compositions.

    The scalar parameters' priors are left out, as is any part that an extension has replaced.
    """
    rows = []
    for data in fitted_data(stock.problem, record):
        density = np.atleast_1d(stock.distribution(data.name).log_density())
        if data.fleet is None:
            rows.append((data.name, "", len(data.observed), density.sum()))
        else:
            by_fleet = pd.Series(density).groupby(np.asarray(data.fleet), sort=False)
            rows += [(data.name, fleet, len(x), x.sum()) for fleet, x in by_fleet]
    parameters, replaced = stock.parameters, record.own_priors if record else ()
    if "recruitment_deviation" not in replaced:
        count = len(parameters["log_recruitment"])
        rows.append((RECRUITMENT, "", count, float(stock.population.recruitment_log_density)))
    if (free := stock.problem.stock.selectivity.free) and "log_selectivity" not in replaced:
        cells = parameters["log_selectivity"]
        sds = [parameters[sd.parameter] for sd in free.estimated_sds]
        rows.append((SELECTIVITY, "", len(cells), float(free_log_density(free, cells, sds))))
    # Any other yearly variation is sampled as standard normal innovations.
    for name in stock.problem.series:
        innovations = parameters[name]
        density = -(innovations**2 + np.log(2 * np.pi)).sum() / 2
        component = SELECTIVITY if "selectivity" in name else f"{name.replace('_', ' ')} penalty"
        rows.append((component, "", innovations.size, density))
    table = pd.DataFrame(rows, columns=["component", "fleet", "terms", "log_density"])
    return table.groupby(["component", "fleet"], sort=False).sum().reset_index()
