// Lays out an item's payload: as text, as fields, or as images.

import { made } from "./common.js";

const isAddress = (text) => typeof text === "string" && /^https?:\/\/\S+$/i.test(text.trim());

// A cell of a table has its list as one text: in JSON, as Python prints it, or with some mark between the addresses.
function addressesIn(value) {
  if (typeof value !== "string") return [value].flat();
  const bare = value.replaceAll("\\/", "/").replace(/^\s*\[\s*["']?(.*?)["']?\s*\]\s*$/s, "$1");
  return bare.trim().split(/[\s,;|"']+(?=https?:\/\/)/i);
}

// An image that fails shows its address instead.
function image(address, onSettled) {
  const own = made("img", { referrerPolicy: "no-referrer", alt: address, src: address.trim(), className: "loading" });
  own.title = "Click to change the size";
  own.addEventListener("click", () => own.classList.toggle("large"));
  own.addEventListener("load", () => own.classList.remove("loading"));
  own.addEventListener("error", () => own.replaceWith(`This image did not load: ${address}\n`));
  for (const kind of ["load", "error"]) own.addEventListener(kind, onSettled);
  return own;
}

// `onSettled` is called whenever an image has loaded or failed.
export function contents(payload, imageFields, onSettled) {
  function shown(field, value) {
    const addresses = imageFields.includes(field) ? addressesIn(value) : [];
    if (addresses.length && addresses.every(isAddress)) return addresses.map((address) => image(address, onSettled));
    return [typeof value === "string" ? value : JSON.stringify(value, null, 2)];
  }

  try {
    // Numbers keep their digits, as a long id would lose some.
    const exact = (_, value, context) => (typeof value === "number" && context ? JSON.rawJSON(context.source) : value);
    const fields = /^\s*\{/.test(payload) ? Object.entries(JSON.parse(payload, exact)) : [];
    const rows = fields.flatMap(([name, value]) => [made("dt", { dir: "auto" }, name), made("dd", { dir: "auto" }, ...shown(name, value))]);
    if (rows.length) return [made("dl", {}, ...rows)];
  } catch {
    // It only began like JSON.
  }
  return shown("payload", payload);
}
