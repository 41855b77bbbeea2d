// The trade-off view. Users' names reach the page only as text.
const SHAPES = ["circle", "square", "diamond", "triangle-up", "triangle-down", "cross", "x", "star"];

// Plotly reads a little HTML in its labels.
const literal = (text) => text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");

for (const view of document.querySelectorAll(".trade-offs")) {
  const { rows, colours } = JSON.parse(view.querySelector("script").textContent);
  const form = view.querySelector("form");
  const labels = new Map(rows.map((row) => [row.statistic, row.label]));

  const boxes = (key) =>
    [...new Set(rows.map((row) => row[key]))].map((name) => {
      const box = Object.assign(document.createElement("input"), { type: "checkbox", checked: true });
      const label = document.createElement("label");
      label.append(box, " ", name);
      form.elements[key].append(label);
      return { name, box };
    });
  const procedures = boxes("procedure");
  const scenarios = boxes("scenario");
  for (const [axis, first] of [["x", "mean_catch"], ["y", "final_depletion"]]) {
    for (const [name, label] of labels) form.elements[axis].add(new Option(label, name));
    form.elements[axis].value = first;
  }

  const bar = (row, color) => ({
    visible: row.p10 !== null && row.p90 !== null,
    array: [row.p90 - row.median],
    arrayminus: [row.median - row.p10],
    thickness: 1,
    width: 0,
    color,
  });

  const draw = () => {
    const chosen = [form.elements.x.value, form.elements.y.value];
    const traces = procedures.flatMap((procedure, p) =>
      scenarios.flatMap((scenario, s) => {
        const own = rows.filter((row) => row.procedure === procedure.name && row.scenario === scenario.name);
        const [x, y] = chosen.map((name) => own.find((row) => row.statistic === name));
        if (!procedure.box.checked || !scenario.box.checked || !x || !y) return [];
        const color = colours[p % colours.length];
        const name = literal(scenarios.length > 1 ? `${procedure.name}, ${scenario.name}` : procedure.name);
        return {
          name,
          mode: "markers",
          x: [x.median],
          y: [y.median],
          error_x: bar(x, color),
          error_y: bar(y, color),
          marker: { color, size: 11, symbol: SHAPES[s % SHAPES.length] },
          hoverlabel: { namelength: -1 },
        };
      }),
    );
    const [xaxis, yaxis] = chosen.map((name) => ({ title: { text: labels.get(name) }, automargin: true, zeroline: false }));
    const legend = { orientation: "h", y: -0.18, yanchor: "top" };
    const layout = { xaxis, yaxis, legend, showlegend: true, margin: { t: 30, r: 10, b: 50, l: 60 } };
    const options = { responsive: true, displaylogo: false, modeBarButtons: [["toImage", "zoom2d", "pan2d", "resetScale2d"]] };
    Plotly.react(view.querySelector(".plot"), traces, layout, options);
  };
  form.addEventListener("change", draw);
  draw();
}
