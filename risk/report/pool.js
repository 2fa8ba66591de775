// What a pooled fit adds: the curves of sectors and ratings, an issuer's band, and ranked bonds.

const along = (years, values, horizon) => years.map((x, i) => ({ x, y: values[i] })).filter((p, i) => !i || years[i - 1] < horizon);

function groupCharts(groups, horizon) {
  const market = groups.find((group) => group.term === "market");
  return ["sector", "rating", "seniority"].flatMap((term) => {
    const rows = groups.filter((group) => group.term === term);
    if (!rows.length) return [];
    const line = (group, colour, label) => ({ label, kind: "line", colour, points: along(group.years, group.spread_bp, horizon) });
    const figure = el("div");
    const draw = (chosen) => figure.replaceChildren(chart(`Spread curves by ${term}`, "In basis points, for the usual bond; click a row to pick it out",
      [...rows.map((group) => line(group, PALE)), line(market, ORANGE, "market"), line(chosen, BLUE, chosen.label)], { include: [0] }));
    draw(rows[0]);
    const tenors = [2, 5, 10, 30].filter((years) => years <= horizon);
    const listed = rows.map((group) => ({ ...group, ...Object.fromEntries(tenors.map((t) => [t, group.spread_bp[group.years.indexOf(t)]])) }));
    const columns = [[term[0].toUpperCase() + term.slice(1), "label"], ["Curves", "curves", whole], ...tenors.map((t) => [`${t}Y`, t, whole])];
    return el("div", { class: "pair" }, figure, table(columns, listed, draw));
  });
}

// `bonds` set how far the curves are drawn: beyond most of them, a curve is only its prior.
function showGroups(groups, bonds) {
  const currencies = [...new Set(groups.map((group) => group.currency))];
  const years = bonds.map((bond) => bond.years).sort((a, b) => a - b);
  const charts = currencies.flatMap((currency) => [
    ...(currencies.length > 1 ? [el("h3", {}, currency ?? "")] : []),
    ...groupCharts(groups.filter((group) => group.currency === currency), Math.max(years[Math.floor(0.98 * years.length)] ?? 0, 10)),
  ]);
  document.getElementById("group-curves").replaceChildren(...charts);
}

function bandChart(fit, bonds, horizon) {
  const [middle, low, high] = ["curve", "curve_low", "curve_high"].map((key) => along(fit.hazard_years, fit[key], horizon));
  const points = middle.map((p, i) => ({ ...p, low: low[i].y, high: high[i].y }));
  const quotes = bonds.filter((bond) => bond.years <= 30)
    .map((bond) => ({ x: bond.years, y: middleAt(middle, bond.years) + bond.residual_bp, tip: `${bond.id}: ${whole(bond.residual_bp)} bp over the curve` }));
  return chart("Spread curve", "In basis points, with its 90% band; each bond at its distance from the fit", [
    { kind: "band", colour: BLUE, points }, { label: "curve", kind: "line", colour: BLUE, points: middle },
    { label: "bonds", kind: "dots", colour: ORANGE, points: quotes },
  ], { include: [0] });
}

function middleAt(points, x) {
  const [a, b] = [points.findLast((p) => p.x <= x) ?? points[0], points.find((p) => p.x >= x) ?? points.at(-1)];
  return a === b ? a.y : a.y + ((b.y - a.y) * (x - a.x)) / (b.x - a.x);
}

const RANKED = [["Bond", "id"], ["Issuer", "name"], ["Market", "market_price", cents], ["Left out", "left_out_price", cents],
  ["Gap, bp", "gap_bp", whole], ["Deviations", "z_score", fixed(1)], ["Depends on", "depends_on"]];
