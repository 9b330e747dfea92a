// The page's flow. The experiment's log lives in this tab and in the user's downloads, never on the server.
import { armsToShow, estimates, factors, lifts, metrics, segments } from "./chart.js";
import { addPair, clear, element, inOwnWords, inWords, learnMentions, offer, options, showColumns, table } from "./form.js";
import { offerPlanning } from "./plan.js";

const $ = (id) => document.getElementById(id);
const form = $("form");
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

let model = null;
let uploads = Promise.resolve({ files: [], events: [] });
let log = null; // that the next request starts from
let logName = "experiment";
let advice = null;
let latest = 0; // an answer is shown only if no newer question was asked meanwhile

async function call(path, body) {
  const headers = { "Content-Type": "application/json" };
  if ($("token").value) headers.Authorization = `Bearer ${$("token").value}`;
  const response = await fetch(`${path}?mentions`, { method: body ? "POST" : "GET", headers, body: JSON.stringify(body) });
  if (response.status === 401) $("token-field").hidden = false;
  const answer = await response.json().catch(() => ({ detail: `The server failed, with status ${response.status}.` }));
  learnMentions(answer);
  if (!response.ok) throw new Error(response.status === 401 ? "This server needs its token." : answer.detail);
  return answer;
}

async function attempt(ask, show = () => {}) {
  const mine = ++latest;
  $("error").hidden = true;
  try {
    const answer = await ask();
    if (mine === latest) show(answer);
  } catch (error) {
    if (mine !== latest) return;
    $("error").textContent = inOwnWords(error.message, { open: true });
    $("error").hidden = false;
    $("error").scrollIntoView({ block: "nearest" });
  }
}

function encoded(file) {
  return new Promise((resolve, reject) => {
    const reader = new FileReader();
    reader.onload = () => resolve({ name: file.name, base64: reader.result.split(",")[1] ?? "" });
    reader.onerror = () => reject(new Error(`${file.name} cannot be read.`));
    reader.readAsDataURL(file);
  });
}

async function readFiles() {
  model = await call("v1/model");
  const perEpoch = model.kind === "per-epoch";
  offer(form.elements.epoch, perEpoch);
  offer(form.elements.batch_size, !perEpoch);
  offer(form.elements.batches_left, !perEpoch);
  const [files, events] = [[...$("files").files], [...$("events").files]];
  const most = model.limits.body_bytes * 0.74; // base64 takes four bytes for three
  if ([...files, ...events].reduce((sum, file) => sum + file.size, 0) > most) {
    throw new Error(`This page takes up to ${Math.floor(most / 1e6)} MB. Sum the rows first, or use the command line.`);
  }
  return { files: await Promise.all(files.map(encoded)), events: await Promise.all(events.map(encoded)) };
}

function takeFiles() {
  $("advice").hidden = true;
  uploads = readFiles();
  return attempt(async () => {
    const { files, events } = await uploads;
    if (files.length) showColumns(await call("v1/columns", { files, events, ...options($("reading")) }));
  });
}

function ask() {
  $("advice").hidden = true;
  return attempt(async () => call("v1/next", { log, ...(await uploads), ...options() }), showAdvice);
}

function showAdvice(answer) {
  advice = answer;
  remember(answer.log);
  const items = (texts) => texts.map((text) => element("li", { textContent: text }));
  const stopping = advice.budget ? "Stop" : "Final readout";
  $("verdict").className = advice.checks.some((check) => check.state === "failed") ? "failed" : advice.verdict;
  $("headline").textContent = advice.verdict === "stop" ? stopping : advice.budget ? "Continue" : "Wait for the readout";
  $("reason").textContent = advice.reason;
  $("read").textContent = advice.reading ? `Read: ${advice.reading.summary}` : "";
  const doubts = advice.checks.filter((check) => check.state !== "ok");
  const said = (check) => `${check.name} (${check.checked ? check.state : "not checked"}): ${inOwnWords(check.message)}`;
  const isNew = (text) => !doubts.some((check) => check.message.includes(text.replace(/\.$/, "")));
  $("warnings").replaceChildren(...items([...doubts.map(said), ...advice.warnings.filter(isNew).map((text) => inOwnWords(text))]));
  const unchecked = advice.checks.filter((check) => !check.checked).length;
  const fine = advice.checks.length - doubts.length - unchecked;
  $("checks").firstChild.textContent = `Checks: ${fine} of ${advice.checks.length} are fine${unchecked ? `, ${unchecked} not checked` : ""}`;
  $("checks").lastChild.replaceChildren(...items(advice.checks.map(said)));
  $("notes").replaceChildren(...items(advice.notes.map((text) => inOwnWords(text))));
  $("share-title").textContent = advice.split === "rollout" ? "Share to roll out" : advice.split === "test" && advice.budget ? "Share of the next batch" : "Share to keep";
  $("lift-title").textContent = `Lift and ${Number((100 - 200 * advice.alpha).toFixed(6))}% interval`;
  $("factors").replaceChildren(...factors(advice));
  $("by-segment").hidden = !advice.segments.length;
  $("segments").replaceChildren(segments(advice));
  $("segment").replaceChildren(new Option("all the traffic"), ...advice.segments.map((each) => new Option(each.segment)));
  $("arm-names").replaceChildren(...armsToShow(advice)[0].map((arm) => new Option(arm.arm)));
  showArms();
  showWeights();
  $("advice").hidden = false;
  $("advice").scrollIntoView();
}

/** Those of the whole test, or of the segment that is chosen. */
function showArms() {
  const shown = { ...advice, ...advice.segments[$("segment").selectedIndex - 1] };
  const [arms, more] = armsToShow(shown);
  $("chart").replaceChildren(...estimates(shown, arms));
  $("more").textContent = more;
  $("lifts").replaceChildren(...lifts(shown, arms));
  $("against").hidden = !$("lifts").children.length;
  $("metrics").replaceChildren(...metrics(shown, arms));
}

async function showWeights() {
  const [system, text, shown] = [$("system").value, $("current").value.trim(), advice];
  let [weights, said] = [null, []];
  $("copy").disabled = true;
  try {
    const answer = text ? await call("v1/next", { log: shown.log, current: { [system]: JSON.parse(text) } }) : shown;
    const moved = answer.returning_users_moved[system];
    weights = answer.weights[system];
    if (!weights) said.push("This system's weights are too coarse to keep the minimum share for every arm.");
    if (shown.per_segment && shown.segments.length) said.push("The weights are by segment. Paste each segment's rule under its name.");
    if (!text) said.push("This is a fragment. Sent as it stands, it can erase your flag's other settings.");
    if (!text && system === "launchdarkly") {
      said.push(`Its variations go by position: ${shown.arms.slice(0, 20).map((arm, index) => `${index} = ${arm.arm}`).join(", ")}.`);
    }
    if (moved !== null) said.push(`${text ? "" : "About "}${(100 * moved).toFixed(1)}% of returning users will change arm.`);
  } catch (error) {
    said = [error instanceof SyntaxError ? "That is not JSON." : inOwnWords(error.message)];
  }
  if (shown !== advice || system !== $("system").value || text !== $("current").value.trim()) return;
  $("order").textContent = said.join(" ");
  $("weights").textContent = weights ? JSON.stringify(weights, null, 2) : "";
  $("weights").hidden = $("copy").disabled = !weights;
  $("copy").textContent = "Copy";
}

/** Keep the log over a reload. A browser may refuse, and the page then works without. */
function remember(kept) {
  try {
    sessionStorage.removeItem("log");
    if (kept) sessionStorage.setItem("log", JSON.stringify({ log: kept, name: logName }));
  } catch {}
}

function remembered() {
  try {
    return JSON.parse(sessionStorage.getItem("log"));
  } catch {
    return null;
  }
}

function start() {
  const kept = !advice && remembered();
  if (!kept) return takeFiles();
  logName = kept.name;
  return takeStep(() => ({ log: kept.log }));
}

/** Go on from an answer's log, or from nothing. */
function startFrom(answer) {
  log = answer?.log ?? null;
  remember(log);
  $("settings").replaceChildren(...(log ? [table([["The log's setting", "Value"], ...inWords(answer.settings)])] : []));
  clear();
  uploads = readFiles();
  uploads.catch(() => {}); // the next request reports it
  $("log-state").hidden = !log;
  $("log-summary").textContent = log ? `Going on from a log of ${log.steps.length} step(s). Its options stand: add only the newest results.` : "";
}

function takeStep(body) {
  $("advice").hidden = true;
  const show = (answer) => (startFrom(answer), showAdvice(answer));
  return attempt(async () => call("v1/next", await body()), show);
}

function download(name, text, type) {
  const href = URL.createObjectURL(new Blob([text], { type }));
  element("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 10000);
}

$("files").onchange = $("events").onchange = $("reading").onchange = takeFiles;
$("token").onchange = start;
$("segment").onchange = showArms;
$("system").onchange = $("current").oninput = showWeights;
form.oninput = () => {
  $("advice").hidden = true;
};
form.onsubmit = (event) => {
  event.preventDefault();
  ask();
};
$("drop").ondragover = (event) => event.preventDefault();
$("drop").ondrop = (event) => {
  event.preventDefault();
  $("files").files = event.dataTransfer.files;
  takeFiles();
};
$("example").onclick = async () => {
  startFrom(null);
  const example = new DataTransfer();
  example.items.add(new File([EXAMPLE], "checkout.csv"));
  $("files").files = example.files;
  for (const [name, value] of Object.entries({ control: "control", batch_size: "20,000", batches_left: "2" })) {
    form.elements[name].value = value;
  }
  addPair(form.querySelector("[data-pairs=guardrail]"), "refunds", "+25%");
  await takeFiles();
  ask();
};
$("log-file").onchange = async ({ target }) => {
  const [file] = target.files;
  if (!file) return;
  logName = file.name.replace(/\.json$/i, "").slice(0, 100);
  await takeStep(async () => {
    try {
      return { log: { ...JSON.parse(await file.text()) } };
    } catch {
      throw new Error(`${file.name} is not an experiment's log.`);
    }
  });
  target.value = "";
};
$("undo").onclick = () => takeStep(() => ({ log, undo: true }));
$("forget").onclick = () => {
  $("advice").hidden = true;
  startFrom(null);
};
$("go-on").onclick = () => {
  $("advice").hidden = true;
  startFrom(advice);
  scrollTo(0, 0);
};
$("download").onclick = () => download(`${logName}.json`, JSON.stringify(advice.log, null, 1), "application/json");
$("readout").onclick = () =>
  attempt(
    () => call("v1/report", { log: advice.log, title: logName }),
    ({ html }) => download(`${logName}.html`, html, "text/html"),
  );
$("copy").onclick = async () => {
  try {
    await navigator.clipboard.writeText($("weights").textContent);
    $("copy").textContent = "Copied";
  } catch {
    getSelection().selectAllChildren($("weights")); // the clipboard needs HTTPS or localhost
    $("copy").textContent = "Now press Ctrl+C";
  }
};
offer(form.elements.epoch, false);
offerPlanning(call);
start();
