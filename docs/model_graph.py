"""Draw the graph of the 2026 model for the manual. It needs Graphviz.

The arrows are read off the PyMC model. The population, which has no name there, is given a box.
"""

import re
import subprocess
from pathlib import Path

from sbt_bayes.api.assessment.inputs import read_inputs
from sbt_bayes.conditioning.model.in_pymc.pymc_model import ModelStock
from sbt_bayes.conditioning.prepare import prepare
from sbt_bayes.core.resources import data_path
from sbt_bayes.inference import graph

# isort: split
from pytensor.graph import ancestors


def arrows() -> list[str]:
    """In Graphviz's language."""
    settings, inputs, _ = read_inputs(data_path("example", "data"), None, model="2026")
    stock = ModelStock(prepare(inputs, settings), graph.constant, {})
    with graph.without_compiler(), stock.model:
        stock.finish()
    free, population = stock.model.free_RVs, stock.population
    parts = {
        "natural mortality": [population.mortality],
        "reproductive output": [population.phi],
        "selectivity": [population.selectivity],
        "numbers at age": [x for x in population.trajectory if x is not None],
    }
    names = {x: name for name, tensors in parts.items() for x in tensors}
    names |= {rv: rv.name for rv in free}
    lines = [f'"{name}" [shape=box, style=rounded]' for name in parts]
    lines += [f'"{rv.name}" [style=filled]' for rv in stock.model.observed_RVs]
    targets = parts | {rv.name: [rv] for rv in stock.model.observed_RVs}
    for target, tensors in targets.items():
        stops = [x for x in names if x not in tensors]
        sources = {names[x] for x in ancestors(tensors, stops) if x in stops}
        # The data also take their biology from the population, which one arrow stands for.
        sources -= set() if target in parts else parts.keys() - {"numbers at age"}
        lines += [f'"{source}" -> "{target}"' for source in sorted(sources)]
    return [*lines, '"steepness" -> "log_recruitment"', '"B0" -> "log_recruitment"']


if __name__ == "__main__":
    layout = 'rankdir=LR; nodesep=0.15; node [fontname="sans-serif", fontsize=12]'
    source = "\n".join(["digraph {", layout, *arrows(), "}"])
    drawn = subprocess.run(
        ["dot", "-Tsvg"], input=source, capture_output=True, text=True, check=True
    )
    picture = re.sub(r"(?s)<!--.*?-->\n", "", drawn.stdout[drawn.stdout.index("<svg") :])
    Path(__file__).with_name("methods").joinpath("model_graph.svg").write_text(picture, "utf-8")
