"""Time FRA's methods, warm and inside Python, on frasyr's example stock or else on ours."""

import os
import timeit
from pathlib import Path

from measure import print_table

import sbt_bayes
from sbt_bayes.api.fra.refpoints import check_inputs
from sbt_bayes.core.resources import data_path


def main() -> None:
    shared = os.environ.get("SBT_REFERENCE_DATA")
    stock = Path(shared) / "fra-example" if shared else data_path("example", "stock")
    began = timeit.default_timer()
    check_inputs(stock)
    reading = timeit.default_timer() - began
    summary = sbt_bayes.forecast(stock).summary
    rule = {name: summary[name] for name in ("Fmsy_multiplier", "SBtarget", "SBlimit", "SBban")}

    def forecast(**settings: object) -> None:
        sbt_bayes.forecast(stock, config={"forecast": rule | settings}, runs=10_000, years=50)

    jobs = {
        "Forecast, 10,000 runs by 50 years, agreed reference points": lambda: forecast(betas=[]),
        "The same for 11 values of beta": forecast,
        "One beta, with limits on change": lambda: forecast(betas=[], upper_change=1.1),
        "All reference points, 2,000 runs": lambda: sbt_bayes.refpoints(stock, runs=2_000),
        "All reference points, 10,000 runs": lambda: sbt_bayes.refpoints(stock),
        "36 recruitment fits, with diagnostics": lambda: sbt_bayes.recruitment(stock),
    }
    print(f"Stock: {stock.name}. The best of three calls.\n")
    rows = [
        [name, f"{min(timeit.repeat(job, number=1, repeat=3)):.3f}"] for name, job in jobs.items()
    ]
    rows.insert(0, ["Parsing the stock's files, once in a process", f"{reading:.3f}"])
    print_table(["Job", "Seconds"], rows)


if __name__ == "__main__":
    main()
