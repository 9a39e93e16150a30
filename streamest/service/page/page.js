// Lays out the list of the studies, or one study's view. Both are what the worker words.

import { call, element, made, query, sleep } from "./common.js";
import { patch } from "./patch.js";

// Narrower charts are drawn anew, not scaled down with their labels.
const CHART_WIDTH = 620;
const CHART_HEIGHT = 250;
const MARGIN = { left: 50, right: 30, top: 10, bottom: 24 };

const html = (tag, className, ...children) => made(tag, className ? { className } : {}, ...children);

// A key tells a redraw which part is which.
function keyed(key, part) {
  part.dataset.key = key;
  return part;
}

function svg(tag, attributes, ...children) {
  const own = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) own.setAttribute(name, value);
  own.append(...children);
  return own;
}

const within = (at) => Math.min(Math.max(at, 0), 1);
const capitalized = (text) => text[0].toUpperCase() + text.slice(1);

// A mark is [its place along the chart, estimate, low, high].
function line({ marks }, x, y) {
  const path = (column, rows) => rows.map((row) => `${x(row[0])},${y(row[column])}`).join(" ");
  const [at, estimate, low, high] = marks.at(-1);
  // One point alone spans no band.
  const band = marks.length > 1
    ? svg("polygon", { class: "band", points: `${path(3, marks)} ${path(2, marks.toReversed())}` })
    : svg("rect", { class: "band", x: x(at) - 6, width: 12, y: y(high), height: y(low) - y(high) });
  return [band, svg("polyline", { class: "line", points: path(1, marks) }), svg("circle", { class: "dot", cx: x(at), cy: y(estimate), r: 3.5 })];
}

function columns({ marks, room }, x, y) {
  const width = Math.min(0.7 * (x(room) - x(0)), 28);
  return marks.flatMap(([at, estimate, low, high]) =>
    estimate === null
      ? [svg("text", { x: x(at), y: y(0.5), "text-anchor": "middle" }, "?")]
      : [
          svg("rect", { class: "band", x: x(at) - width / 2, width, y: y(high), height: y(low) - y(high) }),
          svg("circle", { class: "dot", cx: x(at), cy: y(estimate), r: Math.min(3.5, Math.max(width / 2, 1)) }),
        ],
  );
}

// The page's tables show what a chart of rows would.
const DRAWN = { line, columns };

function arrows(marks, x, y) {
  const known = marks.filter(([, estimate]) => estimate !== null);
  const sides = [[1, -6, known.filter(([, , , high]) => high > 1)], [0, 6, known.filter(([, , low]) => low < 0)]];
  return sides.flatMap(([edge, tip, cut]) => {
    let last = -Infinity;
    const apart = cut.map(([at]) => x(at)).filter((at) => at - last > 9 && (last = at));
    return apart.map((at) => svg("path", { class: "cut", d: `M${at - 4} ${y(edge)}h8l-4 ${tip}z` }));
  });
}

function chart(own) {
  const width = Math.min(CHART_WIDTH, element("studies").clientWidth - 42);
  const x = (at) => MARGIN.left + at * (width - MARGIN.left - MARGIN.right);
  const y = (at) => CHART_HEIGHT - MARGIN.bottom - within(at) * (CHART_HEIGHT - MARGIN.top - MARGIN.bottom);
  const across = (kind, at) => svg("line", { class: kind, x1: x(0), x2: x(1), y1: y(at), y2: y(at) });
  const cut = arrows(own.marks, x, y);
  const picture = svg(
    "svg",
    { viewBox: `0 0 ${width} ${CHART_HEIGHT}`, role: "img", "aria-label": own.title },
    ...own.scale.flatMap(([at, text]) => [across("grid", at), svg("text", { x: x(0) - 6, y: y(at) + 4, "text-anchor": "end" }, text)]),
    ...own.along.map(([at, text]) => svg("text", { x: x(at), y: CHART_HEIGHT - 6, "text-anchor": "middle" }, text)),
    ...DRAWN[own.kind](own, x, y),
    ...(own.threshold ? [across("limit", own.threshold[0])] : []),
    ...cut,
  );
  const legend = [own.threshold && `Dashed: ${own.threshold[1]}.`, cut.length && "Arrows mark where the interval reaches beyond the chart."];
  return html("div", "", html("h3", "", own.title), picture, html("p", "quiet small", legend.filter((part) => part).join(" ")));
}

function detail({ name, text, filled }) {
  const fill = html("div");
  fill.style.width = `${100 * filled}%`;
  return html("div", "", html("div", "row", html("span", "quiet", capitalized(name)), html("span", "", text)), filled !== null && html("div", "bar", fill));
}

function table({ title, header, rows, detail }) {
  const row = (tag, cells) => html("tr", "", ...cells.map((cell) => html(tag, "", cell)));
  const body = html("div", "scrolls", html("table", "", row("th", header.map(capitalized)), ...rows.map((cells) => row("td", cells))));
  if (!detail) return html("div", "", html("h3", "", title), body);
  return keyed(title, html("details", "", html("summary", "", title), body));
}

function headline({ estimate, about, interval, basis }) {
  return html("p", "", html("span", "estimate", estimate), `is ${about}: ${interval}${basis && `, from ${basis}`}.`);
}

function parts(view) {
  const charts = view.charts.filter(({ kind }) => kind in DRAWN);
  return [
    view.opening && html("p", "", view.opening),
    view.decision_text && html("p", `decision ${view.decision}`, view.decision_text),
    view.headline ? headline(view.headline) : html("p", "quiet", view.no_headline),
    ...view.facts.filter((fact) => !fact.detail).map(({ name, text }) => html("p", "", html("span", "name quiet", capitalized(name)), text)),
    ...view.warnings.map(({ message }) => html("p", "warning", message)),
    ...view.hints.map((hint) => html("p", "quiet", hint)),
    html("div", "columns", charts.length && html("div", "", ...charts.map(chart)), html("div", "details", ...view.facts.filter((fact) => fact.detail).map(detail))),
    ...view.tables.map(table),
    view.under_way && html("div", "later", html("h2", "", view.under_way.title), ...parts(view.under_way)),
  ];
}

function labelLinks(status) {
  const link = (text, more) => made("a", { href: `label?study=${status.study}${more}` }, text);
  return html("nav", "", status.budget && !status.observe && link("Vote", ""), status.check_budget && link("Check", "&expert"));
}

const linkTo = (study) => made("a", { href: `?study=${encodeURIComponent(study)}` }, study);

function card(status, view) {
  const title = html("div", "title", html("h2", "", linkTo(view.name)), html("span", "quiet", view.state), status.state !== "done" && labelLinks(status));
  return html("section", "", title, view.question && html("p", "quiet", view.question), ...parts(view));
}

function listed({ study, state, estimate, interval, decision, decision_text, alarms, warnings }) {
  const notes = [
    decision_text && html("span", decision === "above" ? "alarm" : "", decision_text),
    ...alarms.map((text) => html("span", "alarm", text)),
    warnings.length && html("span", "quiet", `warnings: ${warnings.join(", ")}`),
  ];
  const figure = estimate ? [html("span", "", estimate), html("span", "quiet", interval)] : [html("span", "quiet", "no estimate")];
  return keyed(study, html("div", "study", html("div", "", linkTo(study), html("span", "quiet", state)), html("div", "", ...figure), html("div", "", ...notes)));
}

async function pageOf(study) {
  const name = encodeURIComponent(study);
  return card(...(await Promise.all([call(`v1/studies/${name}`), call(`views/${name}`)])));
}

async function allStudies() {
  const lines = await call("views/_studies");
  const accounts = await call("views/_accounts").then(
    (facts) => facts.length && html("section", "details", ...facts.map(detail)),
    (error) => html("p", "warning", error.message),
  );
  const filter = element("filter");
  filter.hidden = lines.length <= 3 && !filter.value;
  const matching = lines.filter(({ study }) => study.toLowerCase().includes(filter.value.toLowerCase()));
  element("note").textContent = !lines.length
    ? "No studies yet. Make one with: streamest create NAME --budget N"
    : matching.length < lines.length ? `Showing ${matching.length} of ${lines.length} studies.` : "";
  // A list of one would only cost a click.
  if (lines.length === 1 && lines[0].state) return [accounts, await pageOf(lines[0].study)];
  return [matching.length && html("section", "list", ...matching.map(listed)), accounts];
}

async function keepRefreshing() {
  const [study, problem] = [query.get("study"), element("problem")];
  document.title = study ? `${study} · streamest` : "streamest";
  for (let shownAt = null; ; await sleep(1000)) {
    try {
      patch(element("studies"), html("main", "", ...(study ? [await pageOf(study)] : await allStudies())));
      [shownAt, problem.hidden] = [new Date(), true];
    } catch ({ message }) {
      const text = shownAt ? `These figures are out of date, from ${shownAt.toLocaleString()}: ${message}` : capitalized(message);
      // A screen reader would say it again each second.
      if (problem.textContent !== text) problem.textContent = text;
      problem.hidden = false;
    }
    element("studies").classList.toggle("stale", !problem.hidden);
  }
}

keepRefreshing();
