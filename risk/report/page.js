// The page: the portfolio, the issuers and their curves, and rich and cheap bonds, on one date.

const data = JSON.parse(document.getElementById("data").textContent);
const byId = (id) => document.getElementById(id);
const state = { date: data.dates?.at(-1), name: null };
const today = (rows) => rows.filter((row) => row.date === state.date);
const tenorName = (years) => (years < 0.99 ? `${+(years * 12).toFixed(1)}M` : `${+years.toFixed(1)}Y`);

function ladder(title, note, rungs, key, colour) {
  if (!rungs.length) return [];
  const every = Math.ceil(rungs.length / 14);
  const points = rungs.map((rung, x) => ({ x, y: rung[key], tip: `${tenorName(rung.tenor)}: ${money(rung[key])}` }));
  const labels = rungs.map((rung, x) => [x, tenorName(rung.tenor).replace("Y", "")]).filter(([x]) => x % every === 0);
  return chart(title, note, [{ kind: "bars", colour, points }],
    { labels, xRange: [-0.5, rungs.length - 0.5], xTitle: "tenor, in years or months (M)", include: [0] });
}

function lossesByIssuer(fits) {
  const issuers = new Map();
  for (const { issuer, name, jump_to_default } of fits) {
    if (!issuers.has(issuer)) issuers.set(issuer, { issuer, name, loss: 0 });
    issuers.get(issuer).loss += jump_to_default;
  }
  return [...issuers.values()].sort((a, b) => a.loss - b.loss);
}

// `data.by` names the columns of --by, and a row's `group` holds their values.
function groupTable(title, rows, columns) {
  if (!rows.length) return [];
  return [el("h3", {}, `${title} by ${data.by}`), table([[data.by, "group"], ...columns], rows)];
}

function showPortfolio() {
  byId("totals").replaceChildren(...today(data.totals).flatMap((total) => {
    const mine = (rows) => today(rows).filter((row) => row.currency === total.currency);
    const largest = lossesByIssuer(mine(data.look_through ?? data.fits));
    return [
      ...(total.currency ? [el("h3", {}, total.currency)] : []),
      el("div", { class: "cards" },
        card("Value", money(total.value), `${whole(total.positions)} positions, with accrued; on the curves ${compact(total.model_value)}`),
        card("DV01", money(total.dv01), `rates +1 bp; duration ${cents(total.duration)}`),
        card("CS01", money(total.cs01) || "none", `spreads +1 bp; spread duration ${cents(total.spread_duration)}`),
        ...(total.vega ? [card("Vega", money(total.vega), "rate volatility +1 bp, or +1 point if lognormal")] : []),
        card("Hazard 01", money(total.intensity01) || "none", "default intensity +1 bp"),
        card("Recovery 01", money(total.recovery01), "recovery +1 point"),
        card("Jump to default", money(total.jump_to_default), "if every issuer defaults now")),
      el("div", { class: "charts" },
        ladder("Rate ladder", "Change in value for +1 bp on one zero rate", mine(data.rate_ladder), "dv01", BLUE),
        ladder("Hazard ladder", "Change in value for +1 bp on one step of the hazard", mine(data.hazard_ladder), "intensity01", ORANGE),
        el("figure", {}, el("figcaption", {}, "Largest default losses", el("small", {}, "Change in value if one issuer defaults now")),
          table([["Issuer", "issuer"], ["Jump to default", "loss", money]], largest.slice(0, 6), data.look_through ? null : pickAndScroll))),
      ...indexTables(mine),
      ...groupTable("Totals", mine(data.totals_by ?? []), [
        ["Positions", "positions", whole], ["Value", "value", money], ["Duration", "duration", cents], ["DV01", "dv01", money],
        ["Spread duration", "spread_duration", cents], ["CS01", "cs01", money], ["Jump to default", "jump_to_default", money]]),
    ];
  }));
}

function showIssuers() {
  const wanted = byId("search").value.trim().toLowerCase();
  const fits = today(data.fits).sort((a, b) => Math.abs(b.value) - Math.abs(a.value));
  const found = fits.filter((fit) => fit.name.toLowerCase().includes(wanted));
  byId("picker").hidden = fits.length < 2 && !wanted;
  byId("issuer-table").replaceChildren(table([
    ["Issuer", "name"], ["Bonds", "quotes", whole], ["Spread, bp", "spread_bp", whole],
    ...(fits.some((fit) => fit.implied_rating) ? [["Rating", "rating"], ["Implied", "implied_rating"]] : []),
    ["Default in 1 year", "default_prob_1y", percent], ["in 5 years", "default_prob_5y", percent],
    ["Recovery", "recovery", percent], ["± error", "recovery_std_error", percent], ["Source", "recovery_source"],
    ["Value", "value", money], ["DV01", "dv01", money], ["Jump to default", "jump_to_default", money],
    ["Fit error, points", "rmse", cents], ["Status", "status"],
  ], found, showDetail));
  const chosen = found.find((fit) => fit.name === state.name) ?? found[0];
  if (chosen) showDetail(chosen);
  else byId("detail").replaceChildren(el("p", {}, "No issuer matches."));
}

function showDetail(fit) {
  state.name = fit.name;
  showIssuerRanking(fit.issuer);
  const bonds = today(data.bonds).filter((bond) => bond.name === fit.name).sort((a, b) => a.years - b.years);
  byId("detail").replaceChildren(
    el("h3", {}, fit.name, fit.date ? ` on ${fit.date}` : ""),
    ...(fit.note ? [el("p", { class: "hint" }, `Note: ${fit.note}.`)] : []),
    el("div", { class: "charts" },
      fit.curve?.[0] == null ? [] : bandChart(fit, bonds, Math.max(data.times[fit.survival?.length - 1] ?? 0, 7)),
      bonds.length ? priceCharts(bonds) : [],
      recoveryChart(fit),
      fit.survival ? curveCharts(fit) : []),
    table([["Bond", "id"], ["Coupon", "coupon", fixed(3)], ["Years", "years", cents], ["Market", "market_price", cents],
      ["Fitted", "model_price", cents], ["Market less fitted", "residual", cents], ["Z-spread, bp", "z_spread_bp", whole],
      ["Over the curve, bp", "residual_bp", whole], ["Flag", "flag"]], bonds));
}

function priceCharts(bonds) {
  const at = (key, more = () => ({})) => bonds.filter((bond) => bond[key] != null)
    .map((bond) => ({ x: bond.years, y: bond[key], tip: `${bond.id}: ${cents(bond[key])}`, ...more(bond) }));
  return [
    chart("Market and fitted prices", `Clean, per 100 of face${data.ranked ? "; bars span 90% intervals" : ""}`, [
      { label: "fitted", kind: "rings", colour: ORANGE, points: at("model_price", (bond) => ({ low: bond.price_low, high: bond.price_high })) },
      { label: "market", kind: "dots", colour: BLUE, points: at("market_price") },
    ], { xTitle: "years to maturity", yFormat: formatter({ maximumFractionDigits: 2 }) }),
    chart("Rich and cheap", "Market less fitted price: rich above zero, cheap below",
      [{ kind: "dots", colour: BLUE, points: at("residual") }], { xTitle: "years to maturity", include: [-0.1, 0.1] }),
  ];
}

function curveCharts(fit) {
  const line = (key, colour, label) => ({ label, kind: "line", colour, points: fit[key].map((y, i) => ({ x: data.times[i], y })) });
  const horizon = data.times[fit.survival.length - 1];
  // A stochastic model has no steps of its own, so it shows the mean hazard of each quarter.
  fit.hazard_years ??= data.times.slice(1, fit.survival.length);
  fit.hazard ??= fit.hazard_years.map((t, i) => Math.log(fit.survival[i] / fit.survival[i + 1]) / (t - data.times[i]));
  const steps = fit.hazard.flatMap((y, i) => {
    const start = i ? fit.hazard_years[i - 1] : 0;
    return start < horizon && Number.isFinite(y) ? [{ x: start, y }, { x: Math.min(fit.hazard_years[i], horizon), y }] : [];
  });
  return [
    chart("Survival", "Probability of no default by then", [line("survival", BLUE)], { yFormat: wholePercent, include: [1] }),
    chart("Hazard", "Rate of default a year, given survival until then", [{ kind: "line", colour: ORANGE, points: steps }],
      { yFormat: wholePercent, include: [0] }),
    chart("Discount curves", "Value today of 1 promised as coupon or as principal",
      [line("government", GREY, "government"), line("principal", BLUE, "principal"), line("coupon", ORANGE, "coupon")], { include: [0] }),
  ];
}

function recoveryChart(fit) {
  const history = data.history.filter((row) => row.name === fit.name);
  const points = history.map((row, x) => {
    const band = row.recovery_std_error == null ? {} : {
      low: Math.max(row.recovery - 2 * row.recovery_std_error, 0),
      high: Math.min(row.recovery + 2 * row.recovery_std_error, 1),
    };
    return { x, y: row.recovery, tip: `${row.date ?? ""} ${percent(row.recovery)}, ${row.recovery_source}`, ...band };
  });
  const every = Math.ceil(history.length / 4);
  const labels = history.map((row, x) => [x, row.date ?? ""]).filter(([x]) => x % every === Math.floor(every / 2));
  return chart("Recovery through time", "Bars span two standard errors each way", [
    { label: "implied", kind: "dots", colour: BLUE, points: points.filter((p) => p.low != null) },
    { label: "not implied", kind: "rings", colour: GREY, points: points.filter((p) => p.low == null) },
  ], { labels, xRange: [-0.5, history.length - 0.5], xTitle: "quote dates, in order", yFormat: wholePercent, include: [0, 0.5] });
}

function showRichAndCheap() {
  const columns = [["Bond", "id"], ["Issuer", "name"], ["Market", "market_price", cents], ["Fitted", "model_price", cents], ["Gap, bp", "residual_bp", whole]];
  for (const [id, sign] of [["cheap", 1], ["rich", -1]]) {
    const bonds = data.ranked
      ? today(data.ranked).filter((bond) => bond.verdict === id).sort((a, b) => sign * (b.z_score - a.z_score))
      : today(data.bonds).filter((bond) => sign * bond.residual_bp >= 0.5 && Math.abs(bond.residual) >= 0.005)
        .sort((a, b) => sign * (b.residual_bp - a.residual_bp));
    byId(id).replaceChildren(bonds.length ? table(data.ranked ? RANKED : columns, bonds.slice(0, 10), pickAndScroll) : "None.");
  }
}

const VERDICTS = {
  best: "best", best_not_proven: "best, but not clearly", cannot_tell: "cannot tell from the best",
  worse: "worse", too_few_bonds: "too few bonds",
};
const rankingTable = (rows) => table(
  [["Scheme", "scheme"], ["In sample", "rmse", cents], ["Left out", "out_of_sample_mae", cents],
    ["Next date", "next_date_mae", cents], ["t", "t_statistic", fixed(1)], ["Verdict", "words"]],
  rows.map((row) => ({ ...row, words: VERDICTS[row.verdict] })));

function showSchemes() {
  if (!data.overall) return;
  byId("ranking").replaceChildren(rankingTable(data.overall));
  byId("model-risk").replaceChildren(table(
    [["Scheme", "label"], ["Value", "value", money], ["DV01", "dv01", money], ["Jump to default", "jump_to_default", money]],
    today(data.model_risk).map((row) => ({ ...row, label: [row.scheme, row.currency].filter(Boolean).join(", ") }))));
}

function showIssuerRanking(issuer) {
  const rows = data.comparison?.filter((row) => row.issuer === issuer) ?? [];
  const alone = rows.length === (data.comparison?.length ?? 0);
  byId("issuer-ranking").replaceChildren(...(alone ? [] : [el("h3", {}, `Ranking for ${issuer}`), rankingTable(rows)]));
}

function pickAndScroll({ name }) {
  showDetail(today(data.fits).find((fit) => fit.name === name));
  byId("issuers").scrollIntoView();
}

function show() {
  showPortfolio();
  if (data.groups) showGroups(today(data.groups), today(data.bonds));
  showIssuers();
  showRichAndCheap();
  showSchemes();
}

function showCredit() {
  // An address that ends in ?date=2002-06-18 opens on that date.
  const asked = new URLSearchParams(location.search).get("date");
  if (asked && data.dates.includes(asked)) state.date = asked;
  byId("date").append(...data.dates.map((date) => new Option(date ?? "undated", "", false, date === state.date)));
  byId("date").onchange = ({ target }) => {
    state.date = data.dates[target.selectedIndex];
    show();
  };
  if (data.ranked) {
    byId("gap-note").textContent = "The bonds furthest from a fit that left them out, in standard deviations of that fit.";
    // These tables are too wide to stand side by side.
    byId("value").querySelector(".pair").classList.remove("pair");
  }
  byId("search").oninput = showIssuers;
  if (data.date_count > data.dates.length) {
    byId("date-note").textContent = `The latest ${data.dates.length} of ${data.date_count} dates are shown; the CSV files hold them all.`;
  }
  show();
}

const sections = { explain: data.explain, backtest: data.backtest, hedge: data.hedge, portfolio: data.fits, groups: data.groups?.some((group) => group.label), issuers: data.fits, value: data.fits, schemes: data.overall, scenarios: data.scenarios.length };
for (const [id, shown] of Object.entries(sections)) byId(id).hidden = document.querySelector(`nav [href="#${id}"]`).hidden = !shown;
showScenarios(data.scenarios);
if (data.explain) showExplained(data.explain);
if (data.backtest) showBacktest(data.backtest);
if (data.hedge) showHedge(data.hedge);
if (data.fits) showCredit();
else byId("date-label").remove();
