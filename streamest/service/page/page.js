// Users' text only ever enters the page as text nodes.

const SHOWN_STUDIES = 12;
const SHOWN_WINDOWS = 7;
// Narrower charts are drawn anew, not scaled down with their labels.
const CHART_WIDTH = 620;
let ENDINGS;
// The studies whose bands the reader has opened.
const unfolded = new Set();

const count = (number) => number.toLocaleString("en-US");
const percent = (share, digits = 2) => (share === null ? "–" : `${(100 * share).toFixed(digits)}%`);
const signed = (number) => `${number > 0 ? "+" : ""}${number.toFixed(2)}`;
const moment = (seconds, length) =>
  new Date(seconds * 1000).toISOString().replace("T", " ").slice(0, length % 86400 ? (length % 60 ? 19 : 16) : 10);

// How a figure from 0 to 1 is shown: as a share, as a grade on its scale, or as a difference.
function unitsOf({ scale, positive = [], paired }) {
  const graded = Boolean(scale && !positive.length);
  const [bottom, top] = graded ? scale : [0, 100];
  const [least, most] = paired ? [bottom - top, top - bottom] : [bottom, top];
  const value = (place) => least + (most - least) * place;
  const sign = graded ? "" : paired ? " points" : "%";
  const text = (place) => (place === null ? "–" : (paired ? signed(value(place)) : value(place).toFixed(2)) + sign);
  return {
    graded,
    noun: paired ? "difference" : graded ? "mean" : "share",
    value,
    place: (number) => (number - least) / (most - least),
    text,
    range: (figure) => `${text(figure.low)} to ${text(figure.high)}`,
    tick: (number) => +number.toFixed(8) + (paired ? "" : sign),
    change: (change) => signed((most - least) * change),
  };
}
const SHARE = unitsOf({});

function html(tag, className, ...children) {
  const element = document.createElement(tag);
  if (className) element.className = className;
  element.append(...children.filter((child) => child));
  return element;
}

function svg(tag, attributes, ...children) {
  const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...children);
  return element;
}

function ticks(low, high, most = 5) {
  const rough = (high - low) / most;
  const unit = 10 ** Math.floor(Math.log10(rough));
  const step = unit * [1, 2, 5, 10].find((multiple) => multiple * unit >= rough);
  const found = [];
  for (let n = Math.ceil(low / step); n * step <= high * (1 + 1e-9); n++) found.push(n * step);
  return found;
}

const chartWidth = () => Math.min(CHART_WIDTH, document.getElementById("studies").clientWidth - 42);

// Axes for x in [left, right] and a share in [low, high]. `draw` gets the two scales. `intervals` are [x, low, high].
function chart(label, units, [left, right], [low, high], xTicks, intervals, draw) {
  const [width, height, margin] = [chartWidth(), 250, { left: 50, right: 30, top: 10, bottom: 24 }];
  const x = (value) => margin.left + ((value - left) / (right - left)) * (width - margin.left - margin.right);
  const within = (share) => (Math.min(Math.max(share, low), high) - low) / (high - low);
  const y = (share) => height - margin.bottom - within(share) * (height - margin.top - margin.bottom);
  const picture = svg("svg", { viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": label });
  for (const mark of ticks(units.value(low), units.value(high))) {
    const tick = units.place(mark);
    picture.append(
      svg("line", { class: "grid", x1: x(left), x2: x(right), y1: y(tick), y2: y(tick) }),
      svg("text", { x: margin.left - 6, y: y(tick) + 4, "text-anchor": "end" }, units.tick(mark)),
    );
  }
  for (const [value, text] of xTicks) picture.append(svg("text", { x: x(value), y: height - 6, "text-anchor": "middle" }, text));
  picture.append(...draw(x, y));
  const arrows = [[2, high, -1], [1, low, 1]].flatMap(([end, edge, outward]) => {
    const cut = intervals.filter((interval) => outward * (edge - interval[end]) > 0).map(([at]) => x(at));
    let last = -Infinity;
    return cut.filter((at) => at - last > 9 && (last = at)).map((at) => svg("path", { class: "cut", d: `M${at - 4} ${y(edge)}h8l-4 ${6 * outward}z` }));
  });
  picture.append(...arrows);
  return html("div", "", picture, arrows.length && html("p", "quiet small", "Arrows mark where the interval reaches beyond the chart."));
}

function traceChart(status, trace) {
  if (status.estimate === null) return html("p", "quiet", "The chart starts with the first counted item.");
  const answers = status.votes + status.verdicts;
  const points = [...trace.filter(([votes]) => votes < answers), [answers, status.estimate, status.low, status.high]];
  // Early intervals span nearly everything, so the scale follows the latest one.
  const reach = 2 * (status.high - status.low) || 0.02;
  const line = status.threshold ?? status.estimate;
  const shares = [Math.max(0, Math.min(status.low, line) - reach), Math.min(1, Math.max(status.high, line) + reach)];
  const whole = status.state === "done" || status.observe ? answers : status.budget + status.check_budget;
  const votes = [0, Math.max(whole, 5)];
  return chart("Estimate and interval against votes", unitsOf(status), votes, shares, ticks(...votes, chartWidth() < 450 ? 3 : 5).map((tick) => [tick, count(tick)]), points.map(([at, , ...ends]) => [at, ...ends]), (x, y) => {
    const path = (column, rows) => rows.map((row) => `${x(row[0])},${y(row[column])}`).join(" ");
    return [
      svg("polygon", { class: "band", points: `${path(3, points)} ${path(2, points.toReversed())}` }),
      // One point alone spans no band.
      points.length === 1 && svg("rect", { class: "band", x: x(answers) - 6, width: 12, y: y(status.high), height: y(status.low) - y(status.high) }),
      status.threshold && svg("line", { class: "limit", x1: x(votes[0]), x2: x(votes[1]), y1: y(line), y2: y(line) }),
      svg("polyline", { class: "line", points: path(1, points) }),
      svg("circle", { class: "dot", cx: x(answers), cy: y(status.estimate), r: 3.5 }),
    ].filter((part) => part);
  });
}

function windowChart(windows, length, threshold, units) {
  const known = windows.filter((window) => window.estimate !== null);
  if (!known.length) return null;
  const times = [windows[0].start, windows.at(-1).end];
  const typical = known.map((window) => window.high).sort((a, b) => a - b)[Math.floor(0.9 * (known.length - 1))];
  const top = Math.min(1, 1.15 * Math.max(typical, Math.min(known.at(-1).high, 3 * typical), threshold ?? 0, 1e-4, ...known.map((window) => window.estimate)));
  const middle = (window) => (window.start + window.end) / 2;
  const labels = [windows[0], windows.at(-1)].map((window) => [middle(window), moment(window.start, length).slice(length < 3600 ? 11 : 5)]);
  return chart("Estimate and interval of each window", units, times, [0, top], labels, known.map((window) => [middle(window), window.low, window.high]), (x, y) => [
    ...known.flatMap((window) => {
      const width = Math.min(0.7 * (x(window.end) - x(window.start)), 28);
      return [
        svg("rect", { class: "band", x: x(middle(window)) - width / 2, width, y: y(window.high), height: y(window.low) - y(window.high) }),
        svg("circle", { class: "dot", cx: x(middle(window)), cy: y(window.estimate), r: Math.min(3.5, Math.max(width / 2, 1)) }),
      ];
    }),
    ...windows.filter((window) => window.estimate === null).map((window) => svg("text", { x: x(middle(window)), y: y(top / 2), "text-anchor": "middle" }, "?")),
    ...(threshold ? [svg("line", { class: "limit", x1: x(times[0]), x2: x(times[1]), y1: y(threshold), y2: y(threshold) })] : []),
  ]);
}

function bar(label, value, whole, text = count(value)) {
  const fill = html("div");
  fill.style.width = `${whole ? Math.min(100, (100 * value) / whole) : 0}%`;
  return html("div", "", html("div", "row", html("span", "", label), html("span", "", text)), html("div", "bar", fill));
}

function table(header, rows) {
  const line = (tag, cells) => html("tr", "", ...cells.map((cell) => html(tag, "", cell)));
  return html("div", "scrolls", html("table", "", line("th", header), ...rows.map((row) => line("td", row))));
}

function spending(status) {
  const spent = status.observe ? status.votes : status.requests;
  const admitted = status.items_admitted;
  // Such a study draws items again and again at no cost, which says nothing to a reader.
  const reused = (status.finite || status.weighted) && status.target !== "crowd";
  return html(
    "div",
    "",
    html("h3", "", "Budget"),
    status.budget && bar(status.observe ? "Votes read" : "Votes requested", spent, status.budget, `${count(spent)} of ${count(status.budget)}`),
    status.check_budget && bar("Checks requested", status.checks, status.check_budget, `${count(status.checks)} of ${count(status.check_budget)}`),
    status.check_budget && bar("Checks answered", status.verdicts, status.check_budget),
    html("h3", "", status.weighted && !reused ? "Draws, as a heavy item is drawn many times" : "Items"),
    reused && bar("Labeled", status.items_labeled, status.items_enrolled, `${count(status.items_labeled)} of ${count(status.items_enrolled)}`),
    !reused && bar(status.target === "crowd" ? "Entered the filter" : "Sampled", admitted, admitted),
    status.target === "crowd" && bar("Went on to refinement", status.items_refined, admitted),
    !reused && bar("Counted", status.items_counted, admitted),
    html("p", "quiet", `${count(status.items_in_flight)} in flight, ${count(status.items_unresolved)} unresolved, ${count(status.rejected)} entries rejected`),
  );
}

function bands(status) {
  const score = (number) => String(+number.toPrecision(4));
  const scores = (band) => (band.lowest === null ? "No score" : [...new Set([band.lowest, band.highest].map(score))].join(" to "));
  const columns = [
    [status.weighted ? "Weight" : "Queue", "queue_share"],
    status.budget && ["Votes", "vote_share"],
    status.check_budget && ["Checks", "check_share"],
    ["Positives", "positive_share"],
  ].filter((column) => column);
  const cell = (share) => {
    const shaded = html("span", "share", percent(share));
    shaded.style.setProperty("--share", `${100 * share}%`);
    return shaded;
  };
  const rows = status.bands.map((band) => [scores(band), ...columns.map(([, field]) => cell(band[field]))]);
  const folded = html("details", "", html("summary", "", "Each band of scores, and its shares"), table(["Scores", ...columns.map(([name]) => name)], rows));
  folded.open = unfolded.has(status.study);
  // Not on toggle, which comes too late for a redraw that is under way.
  folded.firstChild.onclick = () => (folded.open ? unfolded.delete(status.study) : unfolded.add(status.study));
  return folded;
}

function windowHistory(status, windows) {
  const units = unitsOf(status);
  const rows = windows.slice(-SHOWN_WINDOWS).toReversed().map((window) => [
    moment(window.start, status.window_seconds) + (["behind", "skipped"].includes(window.stop_reason) ? ` (${ENDINGS[window.stop_reason]})` : ""),
    units.text(window.estimate),
    units.range(window),
    ...(status.decision ? [window.decision ?? "–"] : []),
  ]);
  return html(
    "div",
    "columns",
    html("div", "", html("h3", "", `Finished windows (${windows.length})`), windowChart(windows, status.window_seconds, status.threshold, units)),
    html("div", "", html("h3", "", "The latest"), table(["Start (UTC)", "Estimate", "Interval", ...(status.decision ? ["Decision"] : [])], rows)),
  );
}

function labelLinks(status) {
  const link = (text, more) => Object.assign(html("a", "", text), { href: `label?study=${status.study}${more}` });
  return html("nav", "", status.budget && !status.observe && link("Vote", ""), status.check_budget && link("Check", "&expert"));
}

function headline(status, figure, when = "") {
  if (figure.estimate === null) return html("p", "quiet", "No estimate yet.");
  const units = unitsOf(status);
  const words = `is ${status.about}${when}; ${units.range(figure)} with ${+(100 * status.confidence).toPrecision(6)}% confidence`;
  return html("p", "", html("span", "estimate", units.text(figure.estimate)), words);
}

// Classes, a mean that is not the headline, the sides of a comparison, and the votes' quality.
function beside(status, own) {
  if (own.estimate === null) return null;
  const grade = unitsOf({ scale: [0, 1] });
  const side = status.scale && !status.positive.length ? grade : SHARE;
  const rows = [
    ["A", own.a, side],
    ["B", own.b, side],
    ...own.classes.map((each) => [`${status.scale ? "Grade" : "Class"} ${each.label}`, each, SHARE]),
    ["Mean grade", status.positive.length && !status.paired && own.mean, grade],
    ...Object.entries(own.quality ?? {}).map(([name, figure]) => [`${name[0].toUpperCase()}${name.slice(1)} of a vote`, figure, SHARE]),
  ].filter(([, figure]) => figure).map(([name, figure, units]) => [name, units.text(figure.estimate), units.range(figure)]);
  return rows.length && html("div", "", html("h3", "", "Other figures (each interval holds by itself, not jointly)"), table(["Figure", "Estimate", "Interval"], rows));
}

function finishedWindows(status, windows) {
  const { trend, last_window: last } = status;
  const units = unitsOf(status);
  const sides = { above: "Above", below: "Below", undecided: `Undecided: the ${units.noun} may be on either side of` };
  const moved = { above: ", up", below: ", down", undecided: "" };
  const change = ({ change }) => (change ? `${units.change(change.estimate)} (${units.change(change.low)} to ${units.change(change.high)})${moved[change.decision]}` : "–");
  const segments = trend.segments.map((part) => [part.segment, units.text(part.estimate), units.range(part), part.decision, change(part)].filter((cell) => cell));
  const header = ["Segment", "Together", "Interval", ...(status.decision ? ["Decision"] : []), `Latest less the others${units.graded ? "" : ", in points"}`];
  return [
    last?.decision && html("p", `decision ${last.decision}`, `${sides[last.decision]} the threshold of ${units.tick(units.value(status.threshold))}.`),
    last && headline(status, last, `, in the window of ${moment(last.start, status.window_seconds)} UTC`),
    ...(trend.windows > 1 ? [html("p", "", trend.change_text), html("p", "", trend.together_text)] : []),
    ...warnings(status),
    last && beside(status, last),
    windows.length && windowHistory(status, windows),
    trend.windows > 1 && segments.length && html("div", "", html("h3", "", `Segments over those ${trend.windows} windows`), table(header, segments)),
  ];
}

const warnings = (status) => status.warnings.map((warning) => html("p", "warning", warning.message));

function card(status, history) {
  const ending = status.stop_reason ? ENDINGS[status.stop_reason] : "";
  const units = unitsOf(status);
  const standing = status.window_start !== null;
  const window = standing && `Window of ${moment(status.window_start, status.window_seconds)} UTC, ${ending ? `finished: ${ending}` : "being labeled"}`;
  const segments = status.segments.map((part) => [part.segment, units.text(part.estimate), units.range(part), count(part.items_counted), part.decision].filter((cell) => cell));
  const soFar = status.estimate === null ? "No estimate yet." : `So far ${units.text(status.estimate)} (${units.range(status)}). ${status.decision_text}`;
  const lead = status.trend
    ? [...finishedWindows(status, history.windows), html("h2", "later", window), !ending && html("p", "quiet", soFar)]
    : [window && html("p", "quiet", window), status.decision && html("p", `decision ${status.decision}`, status.decision_text), headline(status, status), ...warnings(status)];
  return html(
    "section",
    "",
    html("div", "title", html("h2", "", status.study), html("span", "quiet", status.state + (ending && !standing ? `: ${ending}` : "")), status.state !== "done" && labelLinks(status)),
    status.question && html("p", "quiet", status.question),
    ...lead,
    ...status.hints.map((hint) => html("p", "quiet", hint)),
    html("div", "columns", html("div", "", html("h3", "", `Estimate and interval by ${status.check_budget ? "answers, checks included" : "votes spent"}`), traceChart(status, history.trace)), spending(status)),
    !status.trend && beside(status, status),
    segments.length && html("div", "", html("h3", "", "Segments (each interval holds by itself, not jointly)"), table(["Segment", "Estimate", "Interval", status.weighted || status.finite ? "Draws" : "Items", ...(status.decision ? ["Decision"] : [])], segments)),
    status.bands.length && bands(status),
  );
}

async function get(path) {
  const response = await fetch(path);
  const body = await response.json();
  if (!response.ok) throw new Error(body.error);
  return body;
}

let drawn = "";

async function refresh() {
  ENDINGS ??= await get("endings.json");
  const { studies, unreadable } = await get("v1/studies");
  const filter = document.getElementById("filter");
  filter.hidden = studies.length <= 3 && !filter.value;
  const matching = studies.filter((status) => status.study.toLowerCase().includes(filter.value.toLowerCase()));
  const shown = matching.slice(0, SHOWN_STUDIES);
  const histories = await Promise.all(
    shown.map((status) => get(`v1/studies/${status.study}/history`).catch(() => ({ trace: [], windows: [] }))),
  );
  const next = html(
    "main",
    "",
    ...Object.values(unreadable).map((reason) => html("p", "warning", reason)),
    ...shown.map((status, place) => card(status, histories[place])),
  );
  // Redrawing an unchanged page would clear the reader's selection.
  if (next.innerHTML !== drawn) {
    drawn = next.innerHTML;
    document.getElementById("studies").replaceChildren(...next.childNodes);
  }
  document.getElementById("note").textContent = !studies.length
    ? "No studies yet. Make one with: streamest create NAME --budget N"
    : shown.length < studies.length ? `Showing ${shown.length} of ${studies.length} studies.` : "";
}

async function keepRefreshing() {
  const problem = document.getElementById("problem");
  try {
    await refresh();
    problem.hidden = true;
  } catch (error) {
    problem.textContent = `These figures may be out of date: ${error instanceof TypeError ? "the worker does not answer." : error.message}`;
    problem.hidden = false;
  }
  setTimeout(keepRefreshing, 1000);
}

keepRefreshing();
