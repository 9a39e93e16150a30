// Lays out each study's view, which the worker words. Users' text only ever enters the page as text nodes.

const SHOWN_STUDIES = 12;
// Narrower charts are drawn anew, not scaled down with their labels.
const CHART_WIDTH = 620;
const CHART_HEIGHT = 250;
const MARGIN = { left: 50, right: 30, top: 10, bottom: 24 };
// The folded tables that the reader has opened.
const unfolded = new Set();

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
  const width = Math.min(CHART_WIDTH, document.getElementById("studies").clientWidth - 42);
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

function table({ title, header, rows, detail }, study) {
  const row = (tag, cells) => html("tr", "", ...cells.map((cell) => html(tag, "", cell)));
  const body = html("div", "scrolls", html("table", "", row("th", header.map(capitalized)), ...rows.map((cells) => row("td", cells))));
  if (!detail) return html("div", "", html("h3", "", title), body);
  const folded = html("details", "", html("summary", "", title), body);
  const key = `${study} ${title}`;
  folded.open = unfolded.has(key);
  // Not on toggle, which comes too late for a redraw that is under way.
  folded.firstChild.onclick = () => (folded.open ? unfolded.delete(key) : unfolded.add(key));
  return folded;
}

function headline({ estimate, about, interval, basis }) {
  return html("p", "", html("span", "estimate", estimate), `is ${about}: ${interval}${basis && `, from ${basis}`}.`);
}

function parts(view, study) {
  const charts = view.charts.filter(({ kind }) => kind in DRAWN);
  return [
    view.opening && html("p", "", view.opening),
    view.decision_text && html("p", `decision ${view.decision}`, view.decision_text),
    view.headline ? headline(view.headline) : html("p", "quiet", view.no_headline),
    ...view.facts.filter((fact) => !fact.detail).map(({ name, text }) => html("p", "", html("span", "name quiet", capitalized(name)), text)),
    ...view.warnings.map(({ message }) => html("p", "warning", message)),
    ...view.hints.map((hint) => html("p", "quiet", hint)),
    html("div", "columns", charts.length && html("div", "", ...charts.map(chart)), html("div", "details", ...view.facts.filter((fact) => fact.detail).map(detail))),
    ...view.tables.map((own) => table(own, study)),
    view.under_way && html("div", "later", html("h2", "", view.under_way.title), ...parts(view.under_way, study)),
  ];
}

function labelLinks(status) {
  const link = (text, more) => Object.assign(html("a", "", text), { href: `label?study=${status.study}${more}` });
  return html("nav", "", status.budget && !status.observe && link("Vote", ""), status.check_budget && link("Check", "&expert"));
}

function card(status, view) {
  const title = html("div", "title", html("h2", "", view.name), html("span", "quiet", view.state), status.state !== "done" && labelLinks(status));
  return html("section", "", title, view.question && html("p", "quiet", view.question), ...parts(view, view.name));
}

async function get(path) {
  const response = await fetch(path);
  const body = await response.json();
  if (!response.ok) throw new Error(body.error);
  return body;
}

let drawn = "";

async function refresh() {
  const { studies, unreadable } = await get("v1/studies");
  const filter = document.getElementById("filter");
  filter.hidden = studies.length <= 3 && !filter.value;
  const matching = studies.filter((status) => status.study.toLowerCase().includes(filter.value.toLowerCase()));
  const shown = matching.slice(0, SHOWN_STUDIES);
  // One study that cannot be read, or has just been deleted, must not hide the others.
  const cards = await Promise.all(
    shown.map((status) =>
      get(`views/${status.study}`).then((view) => card(status, view), (error) => html("p", "warning", `${status.study}: ${error.message}`)),
    ),
  );
  const accounts = await get("views/_accounts").then(
    (facts) => facts.length && html("section", "details", ...facts.map(detail)),
    (error) => html("p", "warning", error.message),
  );
  const next = html(
    "main",
    "",
    ...Object.values(unreadable).map((reason) => html("p", "warning", reason)),
    accounts,
    ...cards,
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
