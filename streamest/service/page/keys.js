// Which keys give which answer. A digit never stands for another number.

// For labels, in their order. S is for skip.
const [DIGITS, LETTERS] = ["1234567890", "abcdefghijklmnopqrtuvwxyz"];

// Gives a map from each answer to what is typed for it, which is empty if the keys have run out.
export function keysFor(labels) {
  if (!labels) return new Map([["yes", "y"], ["no", "n"], ["skip", "s"]]);
  const free = [...(labels.some((label) => /\p{N}/u.test(label)) ? LETTERS : DIGITS + LETTERS)];
  const typed = labels.map((label) => [label, /^-?\d+$/.test(label) ? label : (free.shift() ?? "")]);
  return new Map([...typed, ["skip", "s"]]);
}

// Says what has been typed once this key follows, the answer that this gives, if any, and whether it may go on to a
// longer one. It gives null for a key that changes nothing.
export function typing(keys, before, key) {
  const answerTo = (typed) => [...keys].find(([, own]) => own === typed)?.[0];
  const own = key.toLowerCase().replace("−", "-");
  const typed = (before?.typed ?? "") + own;
  // A number is read whole, so that neither -2 nor 12 is taken for 2.
  const isNumber = [...keys].some(([vote, each]) => vote === each && /\d/.test(vote)) && /^-?[\d.,]*$/.test(typed);
  const goesOn = [...keys.values()].some((each) => each !== typed && each.startsWith(typed));
  if (isNumber) return { typed, vote: answerTo(typed), goesOn };
  return !before?.vote && answerTo(own) ? { typed: own, vote: answerTo(own) } : null;
}
