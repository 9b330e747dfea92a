// The page's one state. Every action reads it, and changes it only through `change` or `open`.
// Each test is saved in this browser under a key of its own, so starting another overwrites none.
const PREFIX = "distill test ";
const newKey = () => PREFIX + crypto.getRandomValues(new Uint32Array(2)).join("-");

const blank = () => ({
  // What is saved:
  name: "experiment",
  log: null,
  setAside: [], // {log, label}: those that an undo or a correction has replaced
  lastResults: null, // {stepsBefore, options, names}: how the latest files were added
  savedAt: null,
  // What is not:
  key: newKey(),
  answer: null, // the server's, for this very log
  answerWithNoFlag: null, // a pasted flag may hold the split back, which is one more step of the log
  lastFiles: null, // {files, events}, to read again with other options
});

export const state = blank();

/** The tests that the browser refused to save, by key. They last as long as the tab. */
export const unsaved = new Map();

function attempt(work) {
  try {
    return work();
  } catch {
    return null;
  }
}

const saved = (key) => unsaved.get(key) ?? attempt(() => JSON.parse(localStorage.getItem(key)));

export function change(changes) {
  const wasChangedElsewhere = (saved(state.key)?.savedAt ?? state.savedAt) !== state.savedAt;
  const before = JSON.stringify([state.name, state.log]);
  Object.assign(state, changes);
  if (JSON.stringify([state.name, state.log]) === before || !(state.log || state.setAside.length)) return;
  if (wasChangedElsewhere) state.key = newKey(); // in another tab, so both versions are kept
  state.savedAt = Date.now();
  const { key, name, log, setAside, lastResults, savedAt } = state;
  const test = { name, log, setAside, lastResults, savedAt };
  unsaved.set(key, test);
  attempt(() => (localStorage.setItem(key, JSON.stringify(test)), unsaved.delete(key)));
  attempt(() => sessionStorage.setItem("open", key));
}

/** A test that was saved, or with no key, a new one. */
export function open(key) {
  const test = key && saved(key);
  Object.assign(state, blank(), test && { ...test, key });
  attempt(() => sessionStorage.setItem("open", state.key));
}

/** The test that this tab had before a reload. Earlier releases kept its log in the tab alone. */
export function reopen() {
  open(attempt(() => sessionStorage.getItem("open")));
  const earlier = attempt(() => JSON.parse(sessionStorage.getItem("log")));
  if (!earlier || state.log) return;
  change({ name: earlier.name, log: earlier.log });
  if (!unsaved.size) sessionStorage.removeItem("log");
}

/** The latest comes first. */
export function otherTests() {
  const keys = new Set([...(attempt(() => Object.keys(localStorage)) ?? []), ...unsaved.keys()]);
  const others = [...keys].filter((key) => key.startsWith(PREFIX) && key !== state.key);
  return others.map((key) => ({ ...saved(key), key })).sort((a, b) => b.savedAt - a.savedAt);
}

export function remove(key) {
  unsaved.delete(key);
  attempt(() => localStorage.removeItem(key));
}
