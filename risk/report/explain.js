// Why the book made or lost money: a waterfall of the causes, the running total, and the positions.

const CAUSES = [["Carry", "carry"], ["Roll", "roll_down"], ["Rates", "rates"], ["Spread", "spread"], ["Recovery", "recovery"],
  ["Default", "default"], ["Vol", "volatility"], ["Specific", "specific"], ["Trades", "trades"], ["Other", "unexplained"]];
const LINE_COLOURS = [ORANGE, "#3d9970", "#8e5bb5"];

function waterfall(total, causes) {
  let level = 0;
  const steps = causes.map(([name, key], x) => ({ x, low: level, y: (level += total[key]), tip: `${name}: ${money(total[key])}` }));
  const labels = [...causes.map(([name], x) => [x, name]), [causes.length, "Total"]];
  return chart("From each cause to the total", "Each bar starts where the one before it ends", [
    { kind: "bars", colour: BLUE, points: steps.filter((step) => step.y >= step.low) },
    { kind: "bars", colour: ORANGE, points: steps.filter((step) => step.y < step.low) },
    { kind: "bars", colour: GREY, points: [{ x: causes.length, y: total.pnl, tip: `Total: ${money(total.pnl)}` }] },
  ], { labels, xRange: [-0.5, causes.length + 0.5], xTitle: "", include: [0] });
}

function runningTotal(total, days, causes) {
  const line = ([label, key], colour) => {
    let sum = 0;
    const points = days.map((day) => ({ x: Date.parse(day.date), y: (sum += day[key]) }));
    return { label, kind: "line", colour, points: [{ x: Date.parse(total.from), y: 0 }, ...points] };
  };
  const largest = [...causes].sort((a, b) => Math.abs(total[b[1]]) - Math.abs(total[a[1]])).slice(0, LINE_COLOURS.length);
  return chart("Running total", "With its largest causes",
    [...largest.map((cause, i) => line(cause, LINE_COLOURS[i])), line(["Total", "pnl"], BLUE)], dateAxis(total.from, total.to));
}

function showExplained({ totals, daily, positions, groups = [] }) {
  byId("explained").replaceChildren(...totals.flatMap((total) => {
    const mine = (rows) => rows.filter((row) => row.currency === total.currency);
    const causes = CAUSES.filter(([, key]) => mine(positions).concat(total).some((row) => Math.abs(row[key]) >= 0.005));
    const amounts = [["Result", "pnl", money], ...causes.map((cause) => [...cause, money]), ["By the Greeks", "greeks_pnl", money]];
    return [
      ...(total.currency ? [el("h3", {}, total.currency)] : []),
      el("div", { class: "cards" },
        card("Profit and loss", money(total.pnl), `${total.from} to ${total.to}`),
        card("Value", compact(total.end_value), `from ${compact(total.start_value)}`),
        card("Cash", compact(total.cash), `after net purchases of ${compact(total.bought)}`),
        card("Predicted by the Greeks", compact(total.greeks_pnl), "to first order, on the day before each move"),
        card("Unexplained", money(total.unexplained), "from terms that change between the dates")),
      el("div", { class: "pair" }, waterfall(total, causes), runningTotal(total, mine(daily), causes)),
      ...groupTable("Results", mine(groups), amounts),
      el("h3", {}, "Largest results"), table([["Position", "id"], ["Issuer", "issuer"], ...amounts, ["Event", "event"]], mine(positions)),
    ];
  }));
}
