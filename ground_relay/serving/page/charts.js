// Plotly figures in the page's theme, for the live page and the reports.
// A figure names its colours as "--c0", the theme's variables. All of its text is plain.
"use strict";

const charts = (() => {
  const drawn = new Map();
  const TEXTS = new Set(["name", "text", "hovertext", "x", "y", "ticktext"]);
  const config = {
    responsive: true,
    displaylogo: false,
    // Listed one by one, because plotly's own choice has a button that uploads the chart.
    modeBarButtons: [["zoom2d", "pan2d", "resetScale2d", "toImage"]],
  };

  // Plotly takes tags such as <a href> in its labels, and names come from users' files.
  const plain = (text) => text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");

  function resolved(value, key, theme) {
    if (Array.isArray(value)) return value.map((item) => resolved(item, key, theme));
    if (value && typeof value === "object") {
      return Object.fromEntries(Object.entries(value).map(([k, item]) => [k, resolved(item, k, theme)]));
    }
    if (typeof value !== "string") return value;
    if (TEXTS.has(key)) return plain(value);
    return value.startsWith("--") ? theme.getPropertyValue(value).trim() : value;
  }

  // By the decades that an axis spans, its ticks within each.
  const TICK_STEPS = [
    [2.5, [1]], [1.3, [1, 2, 5]], [0.7, [1, 2, 3, 5]], [0.35, [1, 1.5, 2, 3, 4, 5, 6, 8]],
    [0, [1, 1.1, 1.2, 1.4, 1.6, 1.8, 2, 2.2, 2.5, 3, 3.5, 4, 4.5, 5, 6, 7, 8, 9]],
  ];

  // A logarithmic axis is one of metres.
  function lengthTicks(traces, along) {
    const values = traces.flatMap((trace) => trace[along] ?? []).filter((value) => value > 0);
    const decades = Math.log10(Math.max(...values) / Math.min(...values));
    const [, steps] = TICK_STEPS.find(([least]) => decades > least) ?? TICK_STEPS.at(-1);
    const tickvals = [];
    for (let power = -7; power <= 9; power++) tickvals.push(...steps.map((step) => Number(`${step}e${power}`)));
    return { tickvals, ticktext: tickvals.map((value) => length(value, (v) => Number(v.toPrecision(3)))) };
  }

  function length(metres, digits = (value) => value.toFixed(value < 10 ? 2 : value < 100 ? 1 : 0)) {
    if (metres === null || metres === undefined) return "–";
    const units = [[1000, "km"], [1, "m"], [0.01, "cm"], [0.001, "mm"]];
    const [size, unit] = units.find(([size]) => Math.abs(metres) >= size) ?? units.at(-1);
    return `${digits(metres / size)} ${unit}`;
  }

  function draw(element, figure) {
    drawn.set(element, figure);
    const theme = getComputedStyle(document.body);
    const narrow = element.clientWidth < 420;
    const axis = (along) => {
      const { title, ...given } = figure.layout[`${along}axis`] ?? {};
      return {
        gridcolor: "--rule", linecolor: "--rule", zeroline: false, automargin: true,
        ticks: "outside", ticklen: 4, tickcolor: "--rule",
        title: { text: title ?? "", standoff: 8, font: { size: 12, color: "--soft" } },
        ...(given.type === "log" ? lengthTicks(figure.data, along) : {}),
        ...given,
      };
    };
    const layout = {
      paper_bgcolor: "--card", plot_bgcolor: "--card",
      font: { family: theme.fontFamily, size: 12, color: "--ink" },
      margin: { l: 62, r: 14, t: 30, b: 44 },
      legend: { orientation: "h", x: 0, y: 1.02, yanchor: "bottom", traceorder: "normal", font: { size: narrow ? 10 : 12 } },
      hovermode: "x unified",
      hoverlabel: { bgcolor: "--card", bordercolor: "--rule", font: { color: "--ink" }, namelength: -1 },
      modebar: { bgcolor: "--card", color: "--soft", activecolor: "--ink" },
      // A finger on a chart should scroll the page.
      dragmode: matchMedia("(pointer: coarse)").matches ? false : "zoom",
      uirevision: "kept",
      ...figure.layout,
      xaxis: axis("x"),
      yaxis: axis("y"),
    };
    return Plotly.react(element, resolved(figure.data, "", theme), resolved(layout, "", theme), config);
  }

  matchMedia("(prefers-color-scheme: dark)").addEventListener("change", () => {
    drawn.forEach((figure, element) => draw(element, figure));
  });
  return { draw, length };
})();
