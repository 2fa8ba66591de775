// Small SVG charts. A series is {label, kind: line | band | dots | rings | bars, colour, points};
// a point is {x, y} with an optional tip and, for an error bar or a band, low and high. A bar starts at its low.

const svg = (tag, attributes = {}, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
const [BLUE, ORANGE, GREY, PALE] = ["#1f62a8", "#d9741a", "#8a94a0", "#d3d9e0"];
const PLOT = { width: 400, height: 230, left: 50, right: 384, top: 10, bottom: 192 };

function ticks(values) {
  let [low, high] = [Math.min(...values), Math.max(...values)];
  if (high - low <= 1e-6 * Math.abs(high)) [low, high] = [low - Math.abs(low) / 20, high + (Math.abs(high) / 20 || 1)];
  const power = 10 ** Math.floor(Math.log10((high - low) / 5));
  const step = power * [1, 2, 5, 10].find((size) => (high - low) / (size * power) <= 6);
  const first = Math.floor(low / step + 1e-9);
  return Array.from({ length: Math.ceil(high / step - 1e-9) - first + 1 }, (_, i) => (first + i) * step);
}

const scale = (low, high, from, to) => (value) => from + ((value - low) / (high - low || 1)) * (to - from);

const MARKS = {
  line: ({ points, colour }, x, y) =>
    svg("polyline", { points: points.map((p) => `${x(p.x)},${y(p.y)}`).join(" "), fill: "none", stroke: colour, "stroke-width": 2 }),
  band: ({ points, colour }, x, y) => {
    const edge = (key) => points.map((p) => `${x(p.x)},${y(p[key])}`);
    return svg("polygon", { points: [...edge("low"), ...edge("high").reverse()].join(" "), fill: colour, opacity: 0.15 });
  },
  dots: (series, x, y) => circles(series, x, y, { r: 3, fill: series.colour }),
  rings: (series, x, y) => circles(series, x, y, { r: 5, fill: "transparent", stroke: series.colour }),
  bars: ({ points, colour }, x, y) =>
    points.map((p) =>
      svg("rect", { x: x(p.x - 0.36), width: x(0.72) - x(0), y: Math.min(y(p.low ?? 0), y(p.y)), height: Math.abs(y(p.y) - y(p.low ?? 0)), fill: colour },
        svg("title", {}, p.tip))),
};

function circles({ points, colour }, x, y, look) {
  return points.flatMap((p) => [
    ...(p.low == null ? [] : [svg("line", { x1: x(p.x), x2: x(p.x), y1: y(p.low), y2: y(p.high), stroke: colour, opacity: 0.5 })]),
    svg("circle", { cx: x(p.x), cy: y(p.y), ...look }, svg("title", {}, p.tip ?? "")),
  ]);
}

// `labels` lists [x, text] for the horizontal axis; `include` lists values that the vertical one must span.
function chart(title, note, allSeries, { xTitle = "years", labels, xRange, yFormat = compact, include = [] } = {}) {
  const series = allSeries.filter((one) => one.points.length);
  const points = series.flatMap((one) => one.points);
  labels ??= ticks([0, ...points.map((p) => p.x)]).map((value) => [value, compact(value)]);
  const levels = ticks([...include, ...points.flatMap((p) => [p.y, p.low ?? p.y, p.high ?? p.y])]);
  const x = scale(...(xRange ?? [labels[0][0], labels.at(-1)[0]]), PLOT.left, PLOT.right);
  const y = scale(levels[0], levels.at(-1), PLOT.bottom, PLOT.top);
  const text = (left, top, anchor, words, size = 11) => svg("text", { x: left, y: top, "text-anchor": anchor, "font-size": size }, words);
  const room = (PLOT.right - PLOT.left) / labels.length / Math.max(...labels.map(([, words]) => words.length));
  const picture = svg("svg", { viewBox: `0 0 ${PLOT.width} ${PLOT.height}`, role: "img", "aria-label": title },
    levels.flatMap((level) => [
      svg("line", { x1: PLOT.left, x2: PLOT.right, y1: y(level), y2: y(level), stroke: level ? "#e1e5ea" : GREY }),
      text(PLOT.left - 7, y(level) + 4, "end", yFormat(level)),
    ]),
    labels.map(([value, words]) => text(x(value), PLOT.bottom + 16, "middle", words, Math.min(11, 1.7 * room))),
    text((PLOT.left + PLOT.right) / 2, PLOT.height - 6, "middle", xTitle),
    series.flatMap((one) => MARKS[one.kind](one, x, y)));
  const symbols = { line: "━", dots: "●", rings: "○" };
  const legend = series.filter((one) => one.label).map((one) =>
    el("span", { style: `color:${one.colour}` }, `${symbols[one.kind]} ${one.label}`));
  return el("figure", {}, el("figcaption", {}, title, el("small", {}, note)), picture, el("div", { class: "legend" }, legend));
}

// The horizontal axis of a chart over some dates.
function dateAxis(first, last) {
  const xRange = [first, last].map(Date.parse);
  const labels = [0.1, 0.5, 0.9].map((share) => xRange[0] + share * (xRange[1] - xRange[0]))
    .map((time) => [time, new Date(time).toISOString().slice(0, 10)]);
  return { labels, xRange, xTitle: "", include: [0] };
}
