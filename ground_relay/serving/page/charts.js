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

  function length(metres, digits = (value) => value.toFixed(Math.abs(value) < 10 ? 2 : Math.abs(value) < 100 ? 1 : 0)) {
    if (metres === null || metres === undefined) return "–";
    const units = [[1000, "km"], [1, "m"], [0.01, "cm"], [0.001, "mm"]];
    const [size, unit] = units.find(([size]) => Math.abs(metres) >= size) ?? units.at(-1);
    return `${digits(metres / size)} ${unit}`;
  }

  // In a hovertemplate, %{y:length} stands for the trace's y, which is in metres, with the unit that suits it.
  function withLengths(trace) {
    const columns = [];
    const hovertemplate = trace.hovertemplate?.replace(/%\{(\w+):length\}/g, (_, key) => `%{customdata[${columns.push(trace[key]) - 1}]}`);
    const texts = (cells) => Array.isArray(cells[0])
      ? cells[0].map((_, k) => texts(cells.map((column) => column[k])))
      : cells.map((metres) => length(metres));
    return columns.length ? { ...trace, hovertemplate, customdata: texts(columns) } : trace;
  }

  // The ticks within a decade, and the decades from one labelled decade to the next. The densest come first.
  const LADDERS = [[[1, 1.5, 2, 3, 5, 7], 1], [[1, 2, 5], 1], [[1, 3], 1], [[1], 1], [[1], 2], [[1], 3], [[1], 6]];
  const LABEL_PX = { x: 60, y: 24 };

  // A logarithmic axis is one of metres. `low` and `high` are the powers of ten at its ends.
  function lengthTicks([low, high], labelsThatFit) {
    if (!(high > low)) return { tickvals: [], ticktext: [] };
    const room = (high - low) / Math.max(labelsThatFit, 3);
    const fits = ([steps, stride]) => steps.every((step, k) => Math.log10((steps[k + 1] ?? 10 ** stride) / step) >= room);
    const [steps, stride] = LADDERS.find(fits) ?? [[1], Math.ceil(room)];
    const inSight = (value) => value >= 10 ** low && value <= 10 ** high;
    let tickvals = [];
    for (let power = stride * Math.floor(low / stride); power <= Math.min(high, 300); power += stride) {
      tickvals.push(...steps.map((step) => Number(`${step}e${power}`)).filter(inSight));
    }
    if (tickvals.length < 3 && high - low < 1) {
      // So short an axis is nearly linear, and takes equal steps.
      const least = 10 ** high - 10 ** (high - room), decade = 10 ** Math.floor(Math.log10(least));
      const step = decade * [1, 2, 5, 10].find((factor) => factor * decade >= least), first = Math.ceil(10 ** low / step);
      const equal = Array.from({ length: 40 }, (_, k) => Number(((first + k) * step).toPrecision(12))).filter(inSight);
      if (equal.length > tickvals.length) tickvals = equal;
    }
    return { tickvals, ticktext: tickvals.map((value) => length(value, (v) => Number(v.toPrecision(12)))) };
  }

  // Plotly chooses the range, as does the reader who zooms, so the ticks are set afterwards.
  function followRange(element) {
    const changes = {};
    for (const along of ["x", "y"]) {
      const axis = element.layout[`${along}axis`];
      if (axis.type !== "log" || !axis.range) continue;
      const pixels = element.querySelector(".nsewdrag")?.getAttribute(along === "x" ? "width" : "height") ?? 0;
      const ticks = lengthTicks([Math.min(...axis.range), Math.max(...axis.range)], pixels / LABEL_PX[along]);
      if (String(ticks.tickvals) === String(axis.tickvals)) continue;
      for (const [key, value] of Object.entries(ticks)) changes[`${along}axis.${key}`] = value;
    }
    return Object.keys(changes).length ? Plotly.relayout(element, changes) : null;
  }

  async function draw(element, figure) {
    const first = !drawn.has(element);
    drawn.set(element, figure);
    const theme = getComputedStyle(document.body);
    const narrow = element.clientWidth < 420;
    const axis = (along) => {
      const { title, ...given } = figure.layout[`${along}axis`] ?? {};
      const { tickvals = [], ticktext = [] } = element.layout?.[`${along}axis`] ?? {};
      return {
        gridcolor: "--rule", linecolor: "--rule", zeroline: false, automargin: true,
        ticks: "outside", ticklen: 4, tickcolor: "--rule",
        title: { text: title ?? "", standoff: 8, font: { size: 12, color: "--soft" } },
        ...(given.type === "log" ? { tickmode: "array", tickvals, ticktext } : {}),
        ...given,
      };
    };
    const layout = {
      paper_bgcolor: "--card", plot_bgcolor: "--card",
      font: { family: theme.fontFamily, size: 12, color: "--ink" },
      margin: { l: 68, r: 14, t: 30, b: 44 },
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
    await Plotly.react(element, resolved(figure.data.map(withLengths), "", theme), resolved(layout, "", theme), config);
    // A change of the ticks is a relayout too, and must not call for another.
    if (first) element.on("plotly_relayout", (changed) => Object.keys(changed).some((key) => key.endsWith("tickvals")) || followRange(element));
    await followRange(element);
  }

  matchMedia("(prefers-color-scheme: dark)").addEventListener("change", () => {
    drawn.forEach((figure, element) => draw(element, figure));
  });
  return { draw, length };
})();
