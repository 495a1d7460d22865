// Statistics of any choice of models and trials, from the arrays of pages/explorer.py.
"use strict";

const SHOWN_LEVELS = [0.05, 0.5, 0.95];

// Each array as a function of its leading indices, which gives a row of its last axis.
function unpackedArrays(bytes, settings) {
  const arrays = {};
  let start = 0;
  for (const name of settings.order) {
    const shape = settings.shapes[name];
    const size = shape.reduce((a, b) => a * b);
    const ordered = new Uint8Array(4 * size);
    for (let byte = 0; byte < 4; byte++)
      for (let at = 0; at < size; at++) ordered[4 * at + byte] = bytes[start++];
    const values = new Float32Array(ordered.buffer);
    arrays[name] = (...indices) => {
      const first = indices.reduce((flat, index, axis) => flat * shape[axis] + index, 0) * shape.at(-1);
      return values.subarray(first, first + shape.at(-1));
    };
  }
  return arrays;
}

// Models that lack a value are left out, and the others' weights scaled up.
function mixedMean(values, weights) {
  let [sum, total] = [0, 0];
  values.forEach((value, place) => {
    if (!Number.isNaN(value)) [sum, total] = [sum + value * weights[place], total + weights[place]];
  });
  return sum / total;
}

// The probability of x or less, with straight lines between a model's quantiles.
function probabilityBelow(x, quantiles, levels) {
  if (x < quantiles[0]) return 0;
  let at = 1;
  while (at < levels.length && quantiles[at] <= x) at++;
  if (at === levels.length) return 1;
  const part = (x - quantiles[at - 1]) / (quantiles[at] - quantiles[at - 1]);
  return levels[at - 1] + part * (levels[at] - levels[at - 1]);
}

function mixedQuantiles(rows, weights, levels) {
  const places = [...rows.keys()].filter((place) => !rows[place].some(Number.isNaN));
  if (!places.length) return [NaN, NaN, NaN];
  const total = places.reduce((sum, place) => sum + weights[place], 0);
  return SHOWN_LEVELS.map((level) => {
    // The mixture's quantile lies between its models' own.
    const own = places.map((place) => rows[place][levels.indexOf(level)]);
    let [low, high] = [Math.min(...own), Math.max(...own)];
    const isReached = (x) =>
      places.reduce((sum, at) => sum + weights[at] * probabilityBelow(x, rows[at], levels), 0) >= level * total;
    if (low === high || isReached(low)) return low;
    for (let step = 0; step < 22; step++) {
      const middle = (low + high) / 2;
      if (isReached(middle)) high = middle;
      else low = middle;
    }
    return high;
  });
}

// `models` and `trials` are lists of places. Models count by their weights, and trials equally.
class Mixture {
  constructor(settings, arrays, models, trials) {
    Object.assign(this, { settings, arrays });
    this.cases = [...settings.cases.keys()].filter(
      (at) => models.includes(settings.cases[at][0]) && trials.includes(settings.cases[at][1]),
    );
    this.weights = this.cases.map((at) => settings.models[settings.cases[at][0]].weight);
    const isWhole = trials.length === 1 && models.length === settings.models.filter((m) => m.usable).length;
    this.wholeTrial = isWhole ? trials[0] : null;
    this.isExact = isWhole || this.cases.length === 1;
  }

  quantiles(name, pooledName, levels, ...at) {
    if (this.wholeTrial !== null) return [...this.arrays[pooledName](this.wholeTrial, ...at)];
    return mixedQuantiles(this.cases.map((each) => this.arrays[name](each, ...at)), this.weights, levels);
  }

  mean(name, last, ...at) {
    return mixedMean(this.cases.map((each) => this.arrays[name](each, ...at)[last]), this.weights);
  }

  failed(procedure) {
    return this.cases.reduce((sum, each) => sum + this.arrays.failed(each)[procedure], 0);
  }

  // The low end, the centre and the high end. A probability has only its centre.
  statistic(column, procedure, period) {
    const { levels, years, periods } = this.settings;
    if (column.form !== "probability")
      return this.quantiles("amounts", "pooledAmounts", levels, procedure, period, column.place);
    if (column.place !== null) return [NaN, this.mean("chances", column.place, procedure, period), NaN];
    const [, first, last] = periods[period];
    const yearly = [...years.keys()]
      .filter((at) => first <= years[at] && years[at] <= last)
      .map((at) => this.mean("low", at, procedure, column.species))
      .filter((chance) => !Number.isNaN(chance));
    return [NaN, yearly.length ? Math.max(...yearly) : NaN, NaN];
  }

  // The same three in each year. The series are each species' B/K, and then the catch.
  path(series, procedure) {
    const { years, pathLevels } = this.settings;
    return years.map((_, year) => this.quantiles("paths", "pooledPaths", pathLevels, procedure, series, year));
  }
}
