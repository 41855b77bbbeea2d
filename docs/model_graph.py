"""Draw the graph of the 2026 model for the manual. It needs Graphviz."""

import re
from pathlib import Path

import sbt_bayes
from sbt_bayes.core.resources import data_path
from sbt_bayes.inference.graph import pm

if __name__ == "__main__":
    model = sbt_bayes.build_model(data_path("example", "data"), model="2026")
    graph = pm.model_to_graphviz(model, include_dim_lengths=False)
    graph.attr(rankdir="LR", concentrate="true", ranksep="0.9", nodesep="0.15")
    drawn = graph.pipe("svg", encoding="utf-8")
    picture = re.sub(r"(?s)<!--.*?-->\n", "", drawn[drawn.index("<svg") :])
    Path(__file__).with_name("methods").joinpath("model_graph.svg").write_text(picture, "utf-8")
