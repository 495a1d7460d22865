// The two plots of the interactive section.
"use strict";

const COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#222222"];
const SYMBOLS = ["circle", "square", "diamond", "triangle-up", "triangle-down", "cross", "star", "x"];
const DASHES = ["solid", "dash", "dot", "dashdot"];
const PLOT_OPTIONS = { displayModeBar: false, showTips: false };

// Plotly reads some HTML in labels, which users' names must not be taken for.
function plain(text) {
  return text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
}

function colourOf(procedure) {
  return COLOURS[procedure % COLOURS.length];
}

function axis(title, more = {}) {
  const text = plain(title).replace("B_MSY", "B<sub>MSY</sub>").replace("\n", "<br>");
  const look = { rangemode: "tozero", gridcolor: "#ececec", zerolinecolor: "#999", fixedrange: true };
  return { title: { text, standoff: 6 }, automargin: true, ...look, ...more };
}

function layoutOf(settings, width, height) {
  const origin = settings.origin === "observed" ? "" : `${settings.origin} data`;
  const rows = Math.ceil(settings.procedures.length / Math.max(Math.floor(width / 170), 1));
  return {
    width,
    height: height + 22 * rows,
    font: { family: "system-ui, sans-serif", size: 12 },
    margin: { l: 50, r: 10, t: 22, b: 50 + 22 * rows },
    title: { text: origin, x: 1, xanchor: "right", font: { size: 11, color: "#777" } },
    showlegend: true,
    legend: { orientation: "h", yref: "container", y: 0, yanchor: "bottom", x: 0 },
    uirevision: "kept",
  };
}

// `across` and `up` each have a title, a form, and every procedure's three figures.
function drawTradeOff(settings, across, up, width) {
  const bars = ([low, centre, high]) => ({
    array: [high - centre],
    arrayminus: [centre - low],
    visible: !Number.isNaN(low),
    thickness: 1,
    width: 0,
  });
  const traces = settings.procedures.map((name, at) => ({
    name: plain(name),
    x: [across.values[at][1]],
    y: [up.values[at][1]],
    error_x: bars(across.values[at]),
    error_y: bars(up.values[at]),
    mode: "markers",
    cliponaxis: false,
    marker: { size: 11, color: colourOf(at), symbol: SYMBOLS[at % SYMBOLS.length] },
    hoverinfo: "x+y+name",
    hoverlabel: { namelength: -1 },
  }));
  const formats = ({ form }) =>
    ["share", "probability"].includes(form) ? { tickformat: "~%", hoverformat: ".1%" } : { hoverformat: ".3r" };
  const axes = { xaxis: axis(across.title, formats(across)), yaxis: axis(up.title, formats(up)) };
  return Plotly.react("trade-off", traces, { ...layoutOf(settings, width, 400), ...axes }, PLOT_OPTIONS);
}

// `paths` is over series, procedure, year, and the three figures.
function drawTrajectories(settings, paths, banded, period, width) {
  const { years, limits } = settings;
  const titles = [...settings.species.map((name) => `${name}\nB/K`), "Catch (kt)"];
  const layout = layoutOf(settings, width, Math.max(400, 150 * titles.length));
  const [start, end] = [years[0] - 0.5, years.at(-1) + 0.5];
  const [, first, last] = settings.periods[period];
  layout.shapes = [[start, first - 0.5], [last + 0.5, end]]
    .filter(([x0, x1]) => x0 < x1)
    .map(([x0, x1]) => ({ type: "rect", x0, x1, y0: 0, y1: 1, yref: "paper", fillcolor: "#eeeeee", opacity: 0.7, line: { width: 0 } }));
  layout.xaxis = axis("Year", { range: [start, end], anchor: `y${titles.length}`, tickformat: "d", dtick: years.length < 8 ? 1 : null });
  const traces = titles.flatMap((title, series) => {
    const suffix = series ? series + 1 : "";
    const top = 1 - series / titles.length;
    const domain = [Math.max(top - 1 / titles.length, 0), top - 0.04];
    layout[`yaxis${suffix}`] = axis(title, { domain, hoverformat: ".3r" });
    if (limits[series]) {
      const level = { y0: limits[series], y1: limits[series], yref: `y${suffix}` };
      layout.shapes.push({ type: "line", x0: start, x1: end, ...level, line: { dash: "dot", width: 1.5 } });
    }
    const line = (at, figure, look) => ({
      x: years,
      y: paths[series][at].map((figures) => figures[figure]),
      yaxis: `y${suffix}`,
      mode: years.length > 1 ? "lines" : "markers",
      legendgroup: String(at),
      showlegend: false,
      ...look,
    });
    const edge = { line: { width: 0 }, hoverinfo: "skip" };
    const medians = settings.procedures.map((name, at) =>
      line(at, 1, {
        name: plain(name),
        showlegend: !series,
        hoverlabel: { namelength: -1 },
        line: { color: colourOf(at), width: at === banded ? 3 : 1.5, dash: DASHES[Math.floor(at / COLOURS.length) % DASHES.length] },
      }),
    );
    return [line(banded, 0, edge), line(banded, 2, { ...edge, fill: "tonexty", fillcolor: `${colourOf(banded)}30` }), ...medians];
  });
  layout.legend.traceorder = "normal";
  return Plotly.react("trajectories", traces, layout, PLOT_OPTIONS);
}
