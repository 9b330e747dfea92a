// The page's controls. Each runs one action on the state, and then shows that state.
import { copyWeights, showAdvice, showArms, showWeights } from "./advice.js";
import { $, button, download, element } from "./elements.js";
import { choose, clearFiles, moveToEvents, namesOf, uploads } from "./files.js";
import { addOptions, changedOptions, controlOf, offer, offerArms, options, showColumns, showSettings } from "./form.js";
import { offerPlanning } from "./plan.js";
import { call } from "./server.js";
import { change, open, otherTests, remove, reopen, state, unsaved } from "./state.js";
import { add, amend, bringBack, fitToFlag, openLog, refresh, undo } from "./steps.js";
import { inOwnWords, proposalInWords } from "./wording.js";

const EXAMPLE = `week,variant,visitors,conversions,refunds
1,control,7320,214,148
1,one-page,4230,149,83
1,express,4220,137,88
1,guest,4230,108,85
2,control,7890,281,161
2,one-page,6810,296,131
2,express,4950,188,103
2,guest,350,10,6
`;
const EXAMPLE_OPTIONS = { control: "control", batch_size: 20000, batches_left: 2, guardrail: { refunds: "+25%" }, unset: [] };

let model = null;
let armsInTheFiles = [];
let queue = Promise.resolve();

/** Run an action once the earlier ones are done. Meanwhile, the controls rest. */
function act(action) {
  queue = queue.then(async () => {
    const focused = document.activeElement;
    $("problem").hidden = true;
    $("working").hidden = false;
    $("test").disabled = true;
    try {
      await action();
    } catch (error) {
      ask(inOwnWords(error.message, { open: true }), proposals(error.suggestions ?? []), "error");
    }
    $("test").disabled = false;
    $("working").hidden = true;
    if (document.activeElement === document.body) focused.focus({ preventScroll: true });
    showTests();
  });
}

/** An action on the log. The form then starts from the log again, with no files and no flag. */
function step(action) {
  act(async () => {
    await action();
    showTheLog();
    if (state.answer) $("advice").scrollIntoView();
  });
}

function showTheLog() {
  clearFiles();
  $("current").value = "";
  armsInTheFiles = [];
  showSettings(Object.fromEntries(state.answer?.not_default.map((name) => [name, state.answer.settings[name]]) ?? []));
  const budget = state.answer?.budget;
  controlOf("batches_left").placeholder = state.answer ? `as planned: ${budget.toLocaleString("en")} units` : "with the next; 0 for a readout";
  showArmNames();
  showAdvice();
}

const showArmNames = () => offerArms([...(state.answer?.arms.map((arm) => arm.arm) ?? []), ...armsInTheFiles]);
const steps = (log) => (log?.steps.length === 1 ? "1 step" : `${log?.steps.length ?? 0} steps`);

function showTests() {
  const { log, name, setAside, key } = state;
  $("log-state").hidden = !log && !setAside.length;
  $("name").value = name;
  $("log-summary").textContent = `Its log has ${steps(log)}. The form shows its options, and takes the next results.`;
  $("not-saved").hidden = !unsaved.has(key);
  $("download").hidden = $("undo").hidden = !log;
  $("redo").hidden = !setAside.length;
  $("redo").textContent = setAside.at(-1)?.label;
  const line = (test) => {
    const about = ` ${steps(test.log)}, ${new Date(test.savedAt).toLocaleString()} `;
    const reopening = button("Open", () => start(() => open(test.key)));
    const removing = button("Delete", () => confirm(`Delete “${test.name}” from this browser?`) && act(() => remove(test.key)));
    return element("li", {}, element("bdi", {}, test.name), element("span", { className: "quiet" }, about), reopening, removing);
  };
  const others = otherTests();
  $("other-tests").hidden = !others.length;
  $("other-tests").lastElementChild.replaceChildren(...others.map(line));
}

function ask(text, choices, kind) {
  $("error").textContent = text;
  $("error").className = kind;
  $("choices").replaceChildren(...choices);
  $("problem").hidden = false;
  $("problem").scrollIntoView({ block: "nearest" });
}

/** Each can be accepted, or put into the form to be changed there. */
function proposals(suggestions) {
  const cards = suggestions.map((proposal) => {
    const { events, ...given } = proposal;
    const fill = () => {
      if (events) moveToEvents(events);
      addOptions(given);
      $("problem").hidden = true;
      learnColumns();
    };
    const edit = () => (fill(), (controlOf(Object.keys(given)[0]) ?? $("events")).focus());
    const lines = proposalInWords(proposal).map((text) => element("div", {}, text));
    const actions = [button("Use this", () => (fill(), getAdvice()), ""), button("Change it", edit, "plain")];
    return element("div", { className: "proposal" }, ...lines, element("div", { className: "actions" }, ...actions));
  });
  const lead = cards.length > 1 ? "Nothing tells which is meant. Choose one:" : "This reading has been tried. Is it the right one?";
  return cards.length ? [element("p", {}, lead), ...cards] : [];
}

async function learnTheModel() {
  model ??= await call("v1/model");
  const perEpoch = model.kind === "per-epoch";
  offer("epoch", perEpoch);
  for (const name of ["batch_size", "batches_left"]) offer(name, !perEpoch);
}

/** The log is in the state before the server is asked, so no failure can lose it. */
function start(opening) {
  act(async () => {
    opening();
    showTheLog();
    await learnTheModel();
    await refresh();
    showTheLog();
  });
}

/** Offer the files' columns and arms. Their faults are left for the advice to report. */
async function learnColumns() {
  const asked = () => JSON.stringify({ ...uploads(), ...options($("reading")), arm: controlOf("arm").value || undefined });
  const request = asked();
  const found = uploads().files.length && (await call("v1/columns", JSON.parse(request)).catch(() => null));
  if (!found || request !== asked()) return;
  armsInTheFiles = found.arms;
  showColumns(found);
  showArmNames();
}

function takeFiles(role, files) {
  act(async () => {
    $("advice").hidden = true;
    await choose(role, files, model?.limits.body_bytes);
    await learnColumns();
  });
}

function getAdvice() {
  act(() => {
    $("advice").hidden = true;
    const [chosen, changes] = [uploads(), changedOptions()];
    const names = namesOf(chosen);
    const again = names.find((name) => state.lastResults?.names.includes(name));
    const adding = () => step(() => add(chosen, changes));
    const amending = () => step(() => amend(chosen, changes));
    if (!again || changes.replace) return !names.length && state.lastFiles ? amending() : adding();
    const choices = element("div", { className: "actions" }, button("They are the next results", adding, "plain"), button("They correct the last ones", amending, "plain"));
    ask(`The last results came from “${again}” too. What are these?`, [choices], "question");
  });
}

async function takeTheFlag() {
  const asked = () => [$("system").value, $("current").value.trim()];
  const [system, text] = asked();
  const stillWanted = () => String(asked()) === String([system, text]) && state.answer;
  try {
    showWeights("Working…");
    await fitToFlag(text ? { [system]: JSON.parse(text) } : null, stillWanted);
    if (stillWanted()) (showAdvice(), showTests());
  } catch (error) {
    if (stillWanted()) showWeights(error instanceof SyntaxError ? "That is not JSON." : inOwnWords(error.message));
  }
}

async function logIn(file) {
  try {
    return { ...JSON.parse(await file.text()) };
  } catch {
    throw new Error(`${file.name} is not an experiment's log.`);
  }
}

/** An input is emptied at once, so that the same file can be chosen again. */
function onFiles(id, take) {
  $(id).onchange = ({ target }) => {
    const files = [...target.files];
    target.value = "";
    if (files.length) take(files);
  };
}

onFiles("files", (files) => takeFiles("files", files));
onFiles("events", (files) => takeFiles("events", files));
onFiles("log-file", ([file]) => step(async () => openLog(file.name.replace(/\.json$/i, "").slice(0, 100), await logIn(file))));
$("drop").ondragover = (event) => event.preventDefault();
$("drop").ondrop = (event) => {
  event.preventDefault();
  takeFiles("files", [...event.dataTransfer.files]);
};
$("pasted").oninput = $("reading").onchange = controlOf("arm").onchange = learnColumns;
$("form").oninput = () => {
  $("advice").hidden = true;
  if ($("error").className === "question") $("problem").hidden = true;
  showArmNames();
};
$("form").onsubmit = (event) => {
  event.preventDefault();
  getAdvice();
};
$("example").onclick = () =>
  step(async () => {
    open();
    showTheLog();
    change({ name: "example" });
    await add({ files: [{ name: "checkout.csv", text: EXAMPLE }], events: [] }, EXAMPLE_OPTIONS);
  });
$("token").onchange = () => (state.log && !state.answer ? start(() => {}) : act(learnTheModel));
$("name").onchange = () => (change({ name: $("name").value.trim() || state.name }), showTests());
$("undo").onclick = () => step(undo);
$("redo").onclick = () => step(bringBack);
$("forget").onclick = () => start(open);
$("go-on").onclick = () => $("form").scrollIntoView();
$("download").onclick = $("download-too").onclick = () => download(`${state.name}.json`, JSON.stringify(state.log, null, 1), "application/json");
$("readout").onclick = () => act(async () => download(`${state.name}.html`, (await call("v1/report", { log: state.log, title: state.name })).html, "text/html"));
$("segment").onchange = showArms;
$("system").onchange = $("current").oninput = takeTheFlag;
$("copy").onclick = copyWeights;
addEventListener("storage", showTests);
addEventListener("beforeunload", (event) => unsaved.size && event.preventDefault());
offer("epoch", false);
offerPlanning();
start(reopen);
