// The controls and the table of the interactive section.
"use strict";

const PRINT_WIDTH = 660;
const settings = JSON.parse(document.getElementById("explorer-settings").textContent);
const controls = document.getElementById("controls");
let arrays, shown;

// As tables/cells.py writes them.
function written(value, form) {
  if (!Number.isFinite(value)) return "–";
  if (form === "ratio") return value.toFixed(2);
  if (form === "mass") return Math.abs(value) < 99.95 && Math.abs(value) > 1e-12 ? value.toPrecision(3) : value.toFixed(0);
  const share = Number(value.toFixed(7));
  if (form === "probability" && share > 0 && share < 0.01) return "<1%";
  if (form === "probability" && share > 0.99 && share < 1) return ">99%";
  return `${(100 * share).toFixed(0)}%`;
}

function titleOf(column) {
  return column.species === null ? column.title : `${settings.species[column.species]}: ${column.title}`;
}

function box(type, name, value, label, checked, disabled = false) {
  return element("label", {}, element("input", { type, name, value, checked, disabled }), " ", label);
}

function group(title, ...children) {
  return element("fieldset", {}, element("legend", {}, title), ...children);
}

function menu(id, label, options, chosen) {
  const select = element("select", { id }, ...options.map((text, value) => element("option", { value }, text)));
  select.value = chosen;
  return element("label", {}, label, " ", select);
}

function inputs(name) {
  return [...controls.querySelectorAll(`input[name="${name}"]`)];
}

function ticked(name) {
  return inputs(name).filter((input) => input.checked).map((input) => Number(input.value));
}

function buildControls() {
  const { models, factors, trials, periods, columns, procedures, mixed } = settings;
  const first = models.findIndex((model) => model.usable);
  factors.forEach((factor, at) => {
    const levels = [...new Set(models.map((model) => model.levels[at]))];
    const boxes = levels.map((level) => box("checkbox", `factor-${at}`, level, level || "none", true));
    controls.append(group(`Models: ${factor}`, ...boxes));
  });
  const boxes = models.map(({ name, usable }, at) =>
    box("checkbox", "model", at, usable ? name : `${name} (not projected)`, usable && (mixed || at === first), !usable),
  );
  const folded = () => element("details", {}, element("summary", {}, "One by one"), ...boxes);
  const groups = [
    [group("Models", ...(factors.length || models.length > 8 ? [folded()] : boxes)), models],
    [group("Period", ...periods.map(([name, a, b], at) => box("radio", "period", at, `${name}, ${a}–${b}`, !at))), periods],
    [group("Trials", ...trials.map((title, at) => box("checkbox", "trial", at, title, !at))), trials],
  ];
  for (const [made, options] of groups) controls.append(Object.assign(made, { hidden: options.length < 2 }));
  const titles = columns.map((column) => titleOf(column));
  const risk = columns.findIndex((column) => column.statistic === "ices_risk_2");
  document.getElementById("axes").append(menu("across", "Across", titles, 0), menu("up", "Up", titles, risk));
  document.getElementById("band").append(menu("banded", "Range of", procedures, settings.leading));
}

// A factor's boxes choose the models that have a ticked level of every factor.
function followFactors() {
  const levels = settings.factors.map((_, at) => inputs(`factor-${at}`).filter((x) => x.checked).map((x) => x.value));
  inputs("model").forEach((input, at) => {
    const model = settings.models[at];
    input.checked = model.usable && model.levels.every((level, factor) => levels[factor].includes(level));
  });
}

function describeChoice(mixture, models, trials, period) {
  const [, first, last] = settings.periods[period];
  const names = models.map((at) => settings.models[at].name);
  const which = models.length > 3 ? `${models.length} of the ${settings.models.length} models` : names.join(" and ");
  const parts = [which + (models.length > 1 ? ", mixed by weight" : "")];
  if (settings.namesTrials)
    parts.push(trials.map((at) => settings.trials[at]).join("; ") + (trials.length > 1 ? " (counted equally)" : ""));
  const caveat = " Medians and ranges are close approximations, mixed from each model's quantiles. Probabilities are exact.";
  return `${[...parts, `${first}–${last}`].join(" · ")}.${mixture.isExact ? "" : caveat}`;
}

// Procedures whose figures read the same share a rank.
function rankedCells(column, values) {
  const texts = values.map((figures) => figures.map((value) => written(value, column.form)));
  const merit = values.map(([, centre]) => (column.higher_is_better ? centre : -centre));
  const known = merit.filter(Number.isFinite).length;
  return texts.map(([low, centre, high], at) => {
    const cell = element("td", {}, centre);
    if (low !== high) cell.append(" ", element("small", {}, `(${low}–${high})`));
    if (!Number.isFinite(merit[at])) return cell;
    const better = merit.filter((other, place) => other > merit[at] && texts[place][1] !== centre).length;
    cell.dataset.rank = better + 1;
    cell.style.background = `hsl(205 62% ${68 + (30 * better) / Math.max(known - 1, 1)}%)`;
    return cell;
  });
}

function fillTable(mixture, values) {
  const headers = ["Procedure", ...settings.columns.map((column) => column.title)].map((title) => {
    const [before, after] = title.split(/_(?=MSY$)/);
    return element("th", { scope: "col" }, before, ...(after ? [element("sub", {}, after)] : []));
  });
  const cells = settings.columns.map((column, at) => rankedCells(column, values[at]));
  const rows = settings.procedures.map((name, at) => {
    const failed = mixture.failed(at) ? [" ", element("small", {}, `(${mixture.failed(at)} replicates failed)`)] : [];
    return element("tr", {}, element("td", {}, name, ...failed), ...cells.map((column) => column[at]));
  });
  const groups = [["", null, 1], ...settings.species.map((name, at) => [name, at, 0])].map(([name, species, more]) => {
    const colSpan = settings.columns.filter((column) => column.species === species).length + more;
    return element("th", { scope: "colgroup", colSpan }, name);
  });
  const head = element("thead", {}, element("tr", { className: "groups" }, ...groups), element("tr", {}, ...headers));
  document.getElementById("ranked").replaceChildren(head, element("tbody", {}, ...rows));
}

function update() {
  const [models, trials, [period]] = ["model", "trial", "period"].map(ticked);
  const mixture = new Mixture(settings, arrays, models, trials);
  const procedures = [...settings.procedures.keys()];
  const values = settings.columns.map((column) => procedures.map((at) => mixture.statistic(column, at, period)));
  const paths = [...settings.species, "catch"].map((_, series) => procedures.map((at) => mixture.path(series, at)));
  document.getElementById("choice").textContent = mixture.cases.length
    ? describeChoice(mixture, models, trials, period)
    : "Nothing is chosen. Tick at least one model and one trial.";
  fillTable(mixture, values);
  shown = { values, paths, period };
  return draw();
}

function draw(fixedWidth) {
  if (!window.Plotly || !shown) return;
  const chosen = (id) => Number(document.getElementById(id).value);
  const width = (id) => fixedWidth ?? document.getElementById(id).clientWidth;
  const [across, up] = ["across", "up"].map(chosen).map((at) => {
    const column = settings.columns[at];
    return { title: titleOf(column), form: column.form, values: shown.values[at] };
  });
  return Promise.all([
    drawTradeOff(settings, across, up, width("trade-off")),
    drawTrajectories(settings, shown.paths, chosen("banded"), shown.period, width("trajectories")),
  ]);
}

async function start() {
  const library = unzipped("explorer-library");
  arrays = unpackedArrays(await unzipped("explorer-arrays"), settings);
  buildControls();
  update();
  controls.onchange = ({ target }) => {
    if (target.name.startsWith("factor")) followFactors();
    update();
  };
  for (const id of ["axes", "band"]) document.getElementById(id).onchange = () => draw();
  document.head.append(element("script", { text: new TextDecoder().decode(await library) }));
  await draw();
  let isPrinting = false;
  addEventListener("beforeprint", () => ((isPrinting = true), draw(PRINT_WIDTH)));
  addEventListener("afterprint", () => ((isPrinting = false), draw()));
  addEventListener("resize", () => isPrinting || draw());
  document.getElementById("explore").dataset.ready = Math.round(performance.now());
}

start().catch((error) => {
  const choice = Object.assign(document.getElementById("choice"), { className: "box fail" });
  choice.textContent = `This section could not be shown (${error.message}). It needs a browser from 2023 or later.`;
});
