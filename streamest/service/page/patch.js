// Changes a page into a newer one in place. What stays the same is not touched, so it keeps the focus and any selection.

function patchText(old, { data }) {
  const was = old.data;
  let [start, end] = [0, 0];
  const shorter = Math.min(was.length, data.length);
  while (start < shorter && was[start] === data[start]) start++;
  while (start + end < shorter && was.at(-1 - end) === data.at(-1 - end)) end++;
  old.replaceData(start, was.length - start - end, data.slice(start, data.length - end));
}

function patchAttributes(old, next) {
  // Whether a table is unfolded is the reader's choice.
  for (const name of old.getAttributeNames()) if (name !== "open" && !next.hasAttribute(name)) old.removeAttribute(name);
  for (const { name, value } of next.attributes) {
    if (old.getAttribute(name) === value) continue;
    // The page's policy allows no style as an attribute.
    if (name === "style") old.style.cssText = value;
    else old.setAttribute(name, value);
  }
}

// Nodes of one kind stand for the same thing, whatever they say.
const kindOf = (node) => `${node.nodeName} ${node.dataset?.key ?? node.classList?.[0] ?? ""}`;

export function patch(old, next) {
  const [olds, nexts] = [[...old.childNodes], [...next.childNodes]];
  const partners = new Map();
  for (const matches of [(a, b) => a.isEqualNode(b), (a, b) => kindOf(a) === kindOf(b)]) {
    for (const child of nexts.filter((each) => !partners.has(each))) {
      const place = olds.findIndex((each) => matches(each, child));
      if (place >= 0) partners.set(child, ...olds.splice(place, 1));
    }
  }
  for (const gone of olds) gone.remove();
  // A node that is moved loses the focus, so the others move around the one that has it.
  const stays = (node) => node.contains(document.activeElement) || node.contains(getSelection().anchorNode);
  nexts.forEach((child, place) => {
    const own = partners.get(child) ?? child;
    if (own.parentNode === old && stays(own)) while (old.childNodes[place] !== own) old.append(old.childNodes[place]);
    else if (old.childNodes[place] !== own) old.insertBefore(own, old.childNodes[place] ?? null);
    if (own === child) return;
    if (own.nodeType === Node.TEXT_NODE) return own.data === child.data || patchText(own, child);
    patchAttributes(own, child);
    patch(own, child);
  });
}
