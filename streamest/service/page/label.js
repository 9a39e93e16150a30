// One request at a time. Users' text only ever enters the page as text, and no estimate or other vote is shown.

const HOLD_SECONDS = 60;
const RENEW_MS = 15_000;
// A tab that was left open lets go of its request after this long.
const AWAY_MS = 300_000;
// An answer shows for this long before it is sent. A second key meanwhile does nothing, and Backspace takes it back.
const UNDO_MS = 700;
// For labels, in their order. S is for skip.
const KEYS = "1234567890abcdefghijklmnopqrtu";
const WAITING = {
  enrolling: "The study has not begun.",
  running: "Nothing for you just now. More may come as others answer.",
  paused: "The study is paused.",
  done: "The study is done. Thank you.",
};

const element = (id) => document.getElementById(id);
const query = new URLSearchParams(location.search);
const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms));
// `session` is null while the form shows, and `current` while there is nothing to answer.
let [session, current, activeAt] = [null, null, Date.now()];
// The answer that each key gives.
let keys = new Map();
// The answer that is about to be sent, and the payload's fields that are images.
let [chosen, imageFields] = [null, []];

class Refused extends Error {}

async function post({ study, token }, route, body) {
  const headers = { "Content-Type": "application/json", "Streamest-Page": "label" };
  // Not Authorization, which a proxy's own login may need.
  if (token) headers["Streamest-Token"] = token;
  const options = { method: "POST", headers, body: JSON.stringify(body), keepalive: route !== "claims" };
  const address = new URL(`v1/studies/${encodeURIComponent(study)}/${route}`, location.origin + location.pathname);
  const response = await fetch(address, options);
  const reply = await response.json().catch(() => null);
  if (response.ok && reply) return reply;
  if (response.headers.get("WWW-Authenticate") === "Bearer") {
    element("token-row").hidden = false;
    throw new Refused(token ? "That token is wrong." : "This worker needs its token.");
  }
  const why = reply?.error ?? `a proxy answered ${response.status} in the worker's place. Load the page again.`;
  throw response.status < 500 && response.status !== 429 ? new Refused(why) : new Error(why);
}

function complain(text) {
  element("problem").textContent = text;
  element("problem").hidden = !text;
}

// Until the worker answers. A vote names its request, so sending it twice is harmless.
async function insist(own, route, body) {
  while (session === own) {
    try {
      return await post(own, route, body);
    } catch (error) {
      if (error instanceof Refused) return leave(error.message);
      complain(`Trying again, as ${error instanceof TypeError ? "the worker does not answer." : error.message}`);
      await sleep(1000);
    }
  }
}

const made = (tag, properties) => Object.assign(document.createElement(tag), properties);

// An image that fails shows its address instead.
function shown(field, value) {
  const addresses = imageFields.includes(field) ? [value].flat() : [];
  if (!addresses.length || !addresses.every((each) => typeof each === "string" && /^https?:\/\/\S+$/i.test(each.trim()))) {
    return [typeof value === "string" ? value : JSON.stringify(value, null, 2)];
  }
  return addresses.map((address) => {
    const image = made("img", { referrerPolicy: "no-referrer", alt: address, src: address.trim() });
    image.addEventListener("error", () => image.replaceWith(`This image did not load: ${address}`));
    return image;
  });
}

function contents(payload) {
  try {
    // Numbers keep their digits, as a long id would lose some.
    const exact = (_, value, context) => (typeof value === "number" && context ? JSON.rawJSON(context.source) : value);
    const fields = /^\s*\{/.test(payload) ? Object.entries(JSON.parse(payload, exact)) : [];
    const list = made("dl");
    for (const [name, value] of fields) {
      list.append(made("dt", { textContent: name, dir: "auto" }), made("dd", { dir: "auto" }));
      list.lastChild.append(...shown(name, value));
    }
    if (fields.length) return [list];
  } catch {
    // It only began like JSON.
  }
  return shown("payload", payload);
}

function enable() {
  for (const button of element("answers").children) {
    button.disabled = !current || Boolean(chosen);
    button.classList.toggle("chosen", button.value === chosen?.vote);
  }
  element("undo").disabled = !chosen;
}

function present(request, note) {
  current = request;
  element("text").replaceChildren(...(request ? contents(request.payload ?? request.item) : [note]));
  element("text").className = request ? "" : "quiet";
  element("text").scrollTop = 0;
  enable();
}

function offer({ labels, question, image_fields }) {
  imageFields = image_fields ?? [];
  element("question").textContent = query.get("question") ?? question ?? (labels ? "Which is this item?" : "Is this item positive?");
  const digits = labels?.every((label) => /^\d$/.test(label));
  const answers = labels?.map((label, place) => [digits ? label : KEYS[place], label]) ?? [["y", "yes"], ["n", "no"]];
  const wanted = new Map([...answers, ["s", "skip"]]);
  if (JSON.stringify([...wanted]) === JSON.stringify([...keys])) return;
  keys = wanted;
  element("answers").replaceChildren(...[...keys].map(([key, vote]) => {
    const [button, own] = [document.createElement("button"), !labels || key === "s"];
    Object.assign(button, { type: "button", value: vote, className: key === "s" ? "" : "main", textContent: own ? vote[0].toUpperCase() + vote.slice(1) : vote });
    if (own) button.id = vote;
    if (key !== vote) button.append(" ", made("kbd", { textContent: key.toUpperCase() }));
    // The second half of a double click would answer an item unseen.
    button.addEventListener("click", (event) => event.detail < 2 && answer(vote));
    return button;
  }));
}

function hold(own, request, seconds) {
  if (request) post(own, "holds", { requests: [request.request], hold: seconds, expert: own.expert }).catch(() => {});
}

async function next(own) {
  for (let wait = 0.5; session === own; wait = 3) {
    if (Date.now() - activeAt > AWAY_MS) {
      present(null, "Are you still there? Press a key or tap to go on.");
      await sleep(200);
      continue;
    }
    const reply = await insist(own, "claims", { voter: own.voter, expert: own.expert, hold: HOLD_SECONDS, wait });
    if (session !== own) return hold(own, reply?.requests[0], 0);
    complain((reply.warnings ?? []).map((warning) => warning.message).join(" "));
    offer(reply);
    present(reply.requests[0], WAITING[reply.done ? "done" : (reply.idle ?? "running")]);
    if (current || reply.done) return;
  }
}

function answer(vote) {
  if (!current || chosen) return;
  chosen = { vote, timer: setTimeout(send, UNDO_MS) };
  enable();
}

function undo() {
  clearTimeout(chosen?.timer);
  chosen = null;
  enable();
}

async function send() {
  const [own, { item, request }, { vote }] = [session, current, chosen];
  undo();
  present(null, "");
  if (!(await insist(own, own.expert ? "verdicts" : "votes", { item, request, vote, voter: own.voter }))) return;
  if (session !== own) return;
  element("who").textContent = `${own.role}, ${++own.answered} answered`;
  await next(own);
}

function leave(why = "") {
  if (chosen) send();
  if (session) hold(session, current, 0);
  [session, current] = [null, null];
  [element("entry").hidden, element("work").hidden, element("leave").hidden] = [false, true, true];
  element("who").textContent = "";
  complain(why);
}

element("entry").addEventListener("submit", (event) => {
  event.preventDefault();
  const [study, voter, token] = ["study", "voter", "token"].map((id) => element(id).value.trim());
  if (!voter) return complain("Give your name, so that you get no item twice.");
  if (!/^[ -~]*$/.test(token)) return complain("That token is wrong.");
  const expert = element("expert").checked;
  session = { study, voter, token, expert, role: expert ? `${voter}, as the expert` : voter, answered: 0 };
  localStorage.setItem("voter", voter);
  sessionStorage.setItem("token", token);
  [element("entry").hidden, element("work").hidden, element("leave").hidden] = [true, false, false];
  [element("title").textContent, element("who").textContent] = [study, session.role];
  present(null, "");
  element("text").focus();
  next(session);
});

document.addEventListener("keydown", (event) => {
  if (["Backspace", "Escape"].includes(event.key)) return undo();
  const vote = keys.get(event.key?.toLowerCase());
  if (vote && !(event.repeat || event.ctrlKey || event.metaKey || event.altKey)) answer(vote);
});
for (const kind of ["keydown", "pointerdown", "pointermove", "scroll"]) addEventListener(kind, () => (activeAt = Date.now()), true);
element("undo").addEventListener("click", undo);
element("leave").addEventListener("click", () => leave());
addEventListener("pagehide", () => leave());

setInterval(() => {
  if (!current) return;
  const away = Date.now() - activeAt > AWAY_MS;
  hold(session, current, away ? 0 : HOLD_SECONDS);
  if (away) next(session);
}, RENEW_MS);

element("study").value = query.get("study") ?? "";
element("voter").value = query.get("voter") ?? localStorage.getItem("voter") ?? "";
element("token").value = sessionStorage.getItem("token") ?? "";
element("expert").checked = query.has("expert");
