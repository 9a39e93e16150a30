// One request at a time. No estimate or other vote is shown.

import { call, element, made, query, sleep } from "./common.js";
import { keysFor, typing } from "./keys.js";
import { contents } from "./payload.js";

const HOLD_SECONDS = 60;
const RENEW_MS = 15_000;
// A tab that was left open lets go of its request after this long.
const AWAY_MS = 300_000;
// An answer shows for this long before it is sent. Meanwhile Backspace takes it back, and only a number's next digit
// changes it.
const UNDO_MS = 700;
// What is no answer yet is forgotten after this long. A 1 that may become 10 waits as long, unless Enter follows.
const TYPING_MS = 2500;
// An answer that could not be sent for this long is about a request that is long gone.
const UNSENT_MS = 7 * 86_400_000;
// A study that is done may be given more budget.
const DONE_MS = 3000;
const WAITING = {
  enrolling: "The study has not begun.",
  running: "Nothing for you just now. More may come as others answer.",
  paused: "The study is paused.",
  done: "The study is done. Thank you.",
  decided: "The study is decided, and needs no more answers. Thank you.",
  asking: "Waiting for the worker…",
};

// `session` is null while the form shows, and `current` while there is nothing to answer.
let [session, current, activeAt] = [null, null, Date.now()];
// These are what is typed for each answer, and the payload's fields that are images.
let [keys, imageFields] = [new Map(), []];
// What has been typed, with the answer that is about to be sent if that is one.
let chosen = null;

// What the browser keeps for a study through a reload. One address may have several workers behind it, by its path.
const keyOf = ({ study }, kind) => `${kind} ${location.pathname} ${study} `;

function send({ study, token }, route, body) {
  const path = `v1/studies/${encodeURIComponent(study)}`;
  if (!route) return call(path);
  const headers = { "Content-Type": "application/json", "Streamest-Page": "label" };
  // Not Authorization, which a proxy's own login may need.
  if (token) headers["Streamest-Token"] = token;
  const options = { method: "POST", headers, body: JSON.stringify(body), keepalive: route !== "claims" };
  return call(`${path}/${route}`, options, 1000 * (body.wait ?? 0));
}

function complain(text) {
  element("problem").textContent = text;
  element("problem").hidden = !text;
}

// Until the worker answers, or refuses. A vote names its request, so sending it twice is harmless.
async function insist(own, route, body) {
  for (let again = false; session === own; again = true) {
    try {
      return { ...(await send(own, route, body)), again };
    } catch ({ message, response }) {
      if (session !== own) return;
      if (response?.headers.get("WWW-Authenticate") === "Bearer") {
        element("token-row").hidden = false;
        return leave(own.token ? "That token is wrong." : "This worker needs its token.");
      }
      if (response && response.status < 500 && response.status !== 429) return leave(message);
      complain(`Trying again, as ${message}`);
      await sleep(1000);
    }
  }
}

// An item cannot be judged while one of its images is on its way, but it can be skipped.
const isLoading = () => Boolean(element("text").querySelector("img.loading"));
const allows = (vote) => Boolean(current) && (vote === "skip" || !isLoading());

function enable() {
  for (const button of element("answers").children) {
    button.disabled = !allows(button.value) || Boolean(chosen?.vote);
    button.classList.toggle("chosen", button.value === chosen?.vote);
  }
  element("undo").disabled = !chosen;
  element("aside").textContent = isLoading() ? "An image is loading…" : aboutTyping();
}

function aboutTyping() {
  if (chosen?.goesOn) return chosen.vote ? `${chosen.typed}… Enter sends it.` : `${chosen.typed}…`;
  return chosen && !chosen.vote ? `${chosen.typed} is no answer. Press Backspace.` : "";
}

function present(request, note) {
  undo();
  current = request;
  element("text").replaceChildren(...(request ? contents(request.payload ?? request.item, imageFields, enable) : [note]));
  element("text").className = request ? "" : "quiet";
  element("text").scrollTo(0, 0);
  enable();
}

function offer({ labels, question, image_fields }) {
  imageFields = image_fields ?? [];
  element("question").textContent = query.get("question") ?? question ?? (labels ? "Which is this item?" : "Is this item positive?");
  const wanted = keysFor(labels);
  if (JSON.stringify([...wanted]) === JSON.stringify([...keys])) return;
  keys = wanted;
  element("answers").replaceChildren(...[...keys].map(([vote, key]) => {
    const own = !labels || vote === "skip";
    const button = made("button", { type: "button", value: vote, className: vote === "skip" ? "" : "main" }, own ? vote[0].toUpperCase() + vote.slice(1) : vote);
    if (own) button.id = vote;
    if (key && key !== vote) button.append(" ", made("kbd", {}, key.toUpperCase()));
    // The second half of a double click would answer an item unseen.
    button.addEventListener("click", (event) => event.detail < 2 && !chosen?.vote && choose({ typed: "clicked", vote }));
    return button;
  }));
}

// A request that could not be handed back is noted, or it would be held against this very person after a reload.
async function hold(own, request, seconds) {
  if (!request) return;
  const body = { requests: [request.request], hold: seconds, expert: own.expert };
  if (!seconds) sessionStorage.setItem(keyOf(own, "held"), JSON.stringify({ body, until: Date.now() + 1000 * HOLD_SECONDS }));
  await send(own, "holds", body).then(() => seconds || sessionStorage.removeItem(keyOf(own, "held")), () => {});
}

// Sends the answers that this browser has kept, and gives whether the session goes on.
async function deliver(own, afterReload = false) {
  for (const key of Object.keys(localStorage).filter((each) => each.startsWith(keyOf(own, "unsent")))) {
    const { route, body, at } = JSON.parse(localStorage.getItem(key)) ?? {};
    const reply = Date.now() - at < UNSENT_MS ? await insist(own, route, body) : null;
    if (reply === undefined) return false;
    localStorage.removeItem(key);
    if (session !== own) return false;
    if (!reply || body.voter !== own.voter) continue;
    // If an earlier try got through unseen, this one is late though the answer counts.
    const unsure = reply.again || afterReload;
    if (reply.late) own.notice = unsure ? "Your last answer had been sent before, or came too late." : "Your last answer came too late to count.";
    element("who").textContent = `${own.role}, ${(own.answered += !reply.late)} answered`;
  }
  return true;
}

async function whyNothing(own, { done, idle }) {
  if (!done) return WAITING[idle ?? "running"];
  return WAITING[(await insist(own, ""))?.stop_reason === "decided" ? "decided" : "done"];
}

async function next(own) {
  for (let wait = 0.5; session === own; wait = 3) {
    if (Date.now() - activeAt > AWAY_MS) {
      present(null, "Are you still there? Press a key or tap to go on.");
      await sleep(200);
      continue;
    }
    const reply = await insist(own, "claims", { voter: own.voter, expert: own.expert, hold: HOLD_SECONDS, wait });
    const note = reply && (await whyNothing(own, reply));
    if (session !== own) return hold(own, reply?.requests[0], 0);
    complain([own.notice ?? "", ...(reply.warnings ?? []).map((warning) => warning.message)].join(" ").trim());
    offer(reply);
    present(reply.requests[0], note);
    if (current) return;
    if (reply.done) await sleep(DONE_MS);
  }
}

function choose({ typed, vote, goesOn }) {
  if (!allows(vote)) return;
  clearTimeout(chosen?.timer);
  chosen = { typed, vote, goesOn, timer: setTimeout(vote ? answer : undo, vote && !goesOn ? UNDO_MS : TYPING_MS) };
  enable();
}

function undo() {
  clearTimeout(chosen?.timer);
  chosen = null;
  enable();
}

// The answer is kept in the browser until the worker has it.
async function answer() {
  const [own, { item, request }, { vote }] = [session, current, chosen];
  const unsent = { route: own.expert ? "verdicts" : "votes", body: { item, request, vote, voter: own.voter }, at: Date.now() };
  localStorage.setItem(keyOf(own, "unsent") + request, JSON.stringify(unsent));
  own.notice = "";
  present(null, "");
  const slow = setTimeout(() => session === own && !current && !element("text").textContent && present(null, WAITING.asking), 1000);
  if (await deliver(own)) await next(own);
  clearTimeout(slow);
}

async function begin(own) {
  const status = await insist(own, "");
  if (session !== own) return;
  if (!status.budget || status.observe) {
    if (!status.check_budget) return leave("This study only observes, and asks nobody.");
    own.expert = element("expert").checked = true;
  }
  element("who").textContent = own.role = own.expert ? `${own.voter}, as the expert` : own.voter;
  const held = JSON.parse(sessionStorage.getItem(keyOf(own, "held")));
  if (held?.until > Date.now() && !(await insist(own, "holds", held.body))) return;
  sessionStorage.removeItem(keyOf(own, "held"));
  if (await deliver(own, true)) await next(own);
}

function leave(why = "") {
  if (chosen?.vote) answer();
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
  session = { study, voter, token, expert: element("expert").checked, answered: 0 };
  localStorage.setItem("voter", voter);
  sessionStorage.setItem("token", token);
  [element("entry").hidden, element("work").hidden, element("leave").hidden] = [true, false, false];
  element("title").textContent = study;
  present(null, WAITING.asking);
  element("text").focus();
  begin(session);
});

document.addEventListener("keydown", (event) => {
  if (["Backspace", "Escape"].includes(event.key)) return undo();
  if (event.key === "Enter" && chosen?.vote && chosen.goesOn) return answer();
  if (event.key?.length !== 1 || event.repeat || event.ctrlKey || event.metaKey || event.altKey) return;
  const found = typing(keys, chosen, event.key);
  if (found) choose(found);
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
