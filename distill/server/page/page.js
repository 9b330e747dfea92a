// Users' text reaches the page only through textContent and Option, never as HTML.
const $ = (id) => document.getElementById(id);
const form = $("form");
const MOST_ARMS = 100;

let model = null;
let files = [];
let advice = null;
let latest = 0; // an answer is shown only if no newer question was asked meanwhile

async function call(path, body) {
  const headers = { "Content-Type": "application/json" };
  if ($("token").value) headers.Authorization = `Bearer ${$("token").value}`;
  const response = await fetch(path, { method: body ? "POST" : "GET", headers, body: JSON.stringify(body) });
  if (response.status === 401) $("token-field").hidden = false;
  const answer = await response.json();
  if (!response.ok) throw new Error(answer.detail);
  return answer;
}

async function attempt(ask, show) {
  const mine = ++latest;
  $("error").hidden = $("advice").hidden = true;
  try {
    const answer = await ask();
    if (mine === latest) show(answer);
  } catch (error) {
    if (mine !== latest) return;
    $("error").textContent = error.message;
    $("error").hidden = false;
  }
}

function offer(field, wanted) {
  field.disabled = field.parentElement.hidden = !wanted;
}

function options(root) {
  const values = {};
  for (const field of root.querySelectorAll("[name]:enabled")) {
    if (field.type === "checkbox") values[field.name] = field.checked;
    else if (field.value) values[field.name] = field.type === "number" ? Number(field.value) : field.value;
  }
  if (values.min_share) values.min_share /= 100;
  return values;
}

function encoded(file) {
  return new Promise((resolve, reject) => {
    const reader = new FileReader();
    reader.onload = () => resolve({ name: file.name, base64: reader.result.split(",")[1] ?? "" });
    reader.onerror = () => reject(new Error(`${file.name} cannot be read.`));
    reader.readAsDataURL(file);
  });
}

async function askColumns() {
  $("questions").hidden = true;
  model = await call("v1/model");
  const chosen = [...$("files").files];
  const most = model.limits.body_bytes * 0.74; // base64 takes four bytes for three
  if (chosen.reduce((sum, file) => sum + file.size, 0) > most) {
    throw new Error(`This page takes up to ${Math.floor(most / 1e6)} MB. Use "distill allocate" for more.`);
  }
  files = await Promise.all(chosen.map(encoded));
  return files.length ? call("v1/columns", { files, ...options($("reading")) }) : null;
}

function showColumns(found) {
  if (!found) return;
  for (const select of form.querySelectorAll("[data-column]")) {
    const none = new Option(select.dataset.column || "choose…", "");
    select.replaceChildren(none, ...found.columns.map((name) => new Option(name, name)));
    select.value = found.roles[select.name] ?? "";
  }
  const shapes = [...$("shape").options].map((option) => option.value);
  const fits = (shape) => shape.split(" ").every((role) => role in found.roles);
  $("shape").value = shapes.find(fits) ?? (found.roles.count ? shapes[0] : "value");
  showShape();
  const perEpoch = model.kind === "per-epoch";
  offer(form.elements.epoch, perEpoch);
  offer(form.elements.batch_size, !perEpoch);
  offer(form.elements.batches_left, !perEpoch);
  $("questions").hidden = false;
}

function showShape() {
  const roles = $("shape").value.split(" ");
  for (const select of form.querySelectorAll("[data-outcome]")) offer(select, roles.includes(select.name));
}

function showAdvice(answer) {
  advice = answer;
  const short = (value) => Number(value.toPrecision(3));
  $("best").textContent = advice.best_arm;
  $("loss").textContent = `${short(advice.expected_loss)} per unit`;
  $("gain").textContent = `at least ${short(advice.expected_gain)} per unit`;
  const item = (text) => Object.assign(document.createElement("li"), { textContent: text });
  $("warnings").replaceChildren(...[...advice.warnings, ...advice.notes].map(item));

  let arms = advice.arms;
  const many = arms.length > MOST_ARMS;
  const weight = (arm) => arm.allocation + (arm.arm === advice.best_arm);
  if (many) arms = [...arms].sort((a, b) => weight(b) - weight(a)).slice(0, MOST_ARMS);
  $("more").textContent = many ? `The ${MOST_ARMS} largest shares of ${advice.arms.length} are shown.` : "";
  $("chart").replaceChildren(...chart(arms));
  showWeights();
  $("advice").hidden = false;
  $("advice").scrollIntoView();
}

function chart(arms) {
  const low = Math.min(...arms.map((arm) => arm.lower));
  const span = Math.max(...arms.map((arm) => arm.upper)) - low || 1;
  const largest = Math.max(...arms.map((arm) => arm.allocation));
  const narrowest = Math.min(...arms.map((arm) => arm.sigma));
  const places = Math.min(12, Math.max(0, 1 - Math.floor(Math.log10(narrowest))));
  const percent = (fraction) => `${(100 * fraction).toFixed(1)}%`;
  return arms.map((arm) => {
    const row = $("arm").content.firstElementChild.cloneNode(true);
    const part = (name) => row.querySelector(`.${name}`);
    const [mu, lower, upper] = [arm.mu, arm.lower, arm.upper].map((value) => value.toFixed(places));
    row.classList.toggle("best", arm.arm === advice.best_arm);
    part("name").textContent = arm.arm;
    part("chance").textContent = `${percent(arm.probability_best)} chance of being best`;
    part("range").textContent = `${mu} (${lower} to ${upper})`;
    part("units").textContent = `${percent(arm.allocation)}, ${arm.units.toLocaleString("en")} units`;
    part("interval").style.left = percent((arm.lower - low) / span);
    part("interval").style.width = percent((arm.upper - arm.lower) / span);
    part("point").style.left = percent((arm.mu - low) / span);
    part("share").style.width = percent(arm.allocation / largest);
    return row;
  });
}

function showWeights() {
  const weights = advice.weights[$("system").value];
  const order = advice.arms.map((arm, index) => `${index} = ${arm.arm}`).join(", ");
  const positional = ["growthbook", "launchdarkly"].includes($("system").value);
  $("order").textContent = positional ? `Check that your variations are in this order: ${order}.` : "";
  $("weights").textContent = weights
    ? JSON.stringify(weights, null, 2)
    : "This system's weights are too coarse to keep the minimum share for every arm.";
  $("copy").disabled = !weights;
  $("copy").textContent = "Copy";
}

const readFiles = () => attempt(askColumns, showColumns);
$("files").onchange = $("token").onchange = $("reading").onchange = readFiles;
$("shape").onchange = showShape;
$("system").onchange = showWeights;
form.oninput = () => {
  latest += !$("questions").hidden; // advice for other inputs must not stay, or arrive
  $("advice").hidden = true;
};
form.onsubmit = (event) => {
  event.preventDefault();
  attempt(() => call("v1/advise", { files, ...options(form) }), showAdvice);
};
document.ondragover = (event) => event.preventDefault();
document.ondrop = (event) => {
  event.preventDefault();
  $("files").files = event.dataTransfer.files;
  readFiles();
};
$("copy").onclick = async () => {
  try {
    await navigator.clipboard.writeText($("weights").textContent);
    $("copy").textContent = "Copied";
  } catch {
    getSelection().selectAllChildren($("weights")); // browsers keep the clipboard from plain HTTP
    $("copy").textContent = "Selected: press Ctrl+C";
  }
};
readFiles();
