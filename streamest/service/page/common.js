// What both pages need. Users' text only ever enters a page as text nodes.

// A worker that has not answered after this long is taken to hang.
const PATIENCE_MS = 5000;

export const element = (id) => document.getElementById(id);
export const query = new URLSearchParams(location.search);
export const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

export function made(tag, properties, ...children) {
  const own = Object.assign(document.createElement(tag), properties);
  own.append(...children.filter((child) => child));
  return own;
}

// Its message is a clause that says why. `response` is missing if none came.
export class Failure extends Error {
  constructor(message, response) {
    super(message);
    this.response = response;
  }
}

// Gives the worker's reply. `waitMs` is how long the worker was asked to take.
export async function call(path, options = {}, waitMs = 0) {
  // Not against the page's own address, which may have a proxy's login in it.
  const address = new URL(path, location.origin + location.pathname);
  let [response, text] = [null, ""];
  try {
    response = await fetch(address, { ...options, signal: AbortSignal.timeout(PATIENCE_MS + waitMs) });
    text = await response.text();
  } catch ({ name }) {
    throw new Failure(`the worker does not answer${name === "TimeoutError" ? ", or waits for Redis" : ""}.`);
  }
  let reply = null;
  try {
    reply = JSON.parse(text);
  } catch {
    // A proxy's own pages are no JSON.
  }
  if (response.ok && reply) return reply;
  throw new Failure(reply?.error ?? `a proxy answered ${response.status} in the worker's place.`, response);
}
