// What the user can do to a test's log. Each step asks the server first, and changes the state only with its answer.
import { namesOf } from "./files.js";
import { call } from "./server.js";
import { change, open, state } from "./state.js";

const NO_LAST_RESULTS = { lastResults: null, lastFiles: null };
const answered = (answer) => ({ log: answer?.log ?? null, answer, answerWithNoFlag: answer });
const withThisLog = (label) => [...state.setAside, { log: state.log, label }];

/** The advice for the log as it stands. */
export async function refresh() {
  if (state.log) change(answered(await call("v1/next", { log: state.log })));
}

export async function openLog(name, log) {
  const answer = await call("v1/next", { log });
  open();
  change({ name, ...answered(answer) });
}

/** Add results, or with none, change options. */
export async function add(uploads, options) {
  const names = namesOf(uploads);
  const stepsBefore = state.log?.steps.length ?? 0;
  const answer = await call("v1/next", { log: state.log, ...uploads, ...options });
  if (answer.log.steps.length === stepsBefore) return change(answered(answer));
  const last = names.length ? { lastResults: { stepsBefore, options, names }, lastFiles: uploads } : NO_LAST_RESULTS;
  change({ ...answered(answer), ...last, setAside: [] });
}

/** Add the last results again in place of themselves: with other options, and perhaps from mended files. */
export async function amend(mended, changes) {
  const { stepsBefore, options: earlier } = state.lastResults;
  const either = (role) => (mended[role].length ? mended[role] : (state.lastFiles?.[role] ?? []));
  const uploads = { files: either("files"), events: either("events") };
  const options = { ...earlier, ...changes, unset: [...earlier.unset, ...changes.unset] };
  for (const name of changes.unset) if (!(name in changes)) delete options[name];
  if (earlier.add && changes.add) options.add = [...earlier.add, ...changes.add];
  if (earlier.rename && changes.rename) options.rename = { ...earlier.rename, ...changes.rename };

  const log = stepsBefore ? { ...state.log, steps: state.log.steps.slice(0, stepsBefore) } : null;
  const answer = await call("v1/next", { log, ...uploads, ...options });
  const setAside = namesOf(mended).length ? withThisLog("Take the correction back") : state.setAside;
  change({ ...answered(answer), lastResults: { stepsBefore, options, names: namesOf(uploads) }, lastFiles: uploads, setAside });
}

export async function undo() {
  const log = state.answerWithNoFlag?.log ?? state.log;
  const isFirst = !log.steps.slice(0, -1).some((step) => step.advice.arms.length);
  const answer = isFirst ? null : await call("v1/next", { log, undo: true });
  change({ ...answered(answer), ...NO_LAST_RESULTS, setAside: withThisLog("Redo") });
}

export async function bringBack() {
  const answer = await call("v1/next", { log: state.setAside.at(-1).log });
  change({ ...answered(answer), ...NO_LAST_RESULTS, setAside: state.setAside.slice(0, -1) });
}

/** The log takes the split that is shown for this flag, or for none. `stillWanted` says if it is. */
export async function fitToFlag(current, stillWanted) {
  const plain = state.answerWithNoFlag;
  const answer = current ? await call("v1/next", { log: plain.log, current }) : plain;
  if (stillWanted() && plain === state.answerWithNoFlag) change({ log: answer.log, answer });
}
