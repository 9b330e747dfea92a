// The form's controls as the server's options, and the server's messages in the form's words.
const form = document.getElementById("form");
const OTHER_NAMES = { undo: "Undo the last step", current: "Your flag's JSON", budget: "Units left", events: "Events" };

export function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

export function table([header, ...rows]) {
  const line = (cells, tag) => element("tr", {}, ...cells.map((text) => element(tag, { textContent: text })));
  return element("div", { className: "scrolls" }, element("table", {}, line(header, "th"), ...rows.map((row) => line(row, "td"))));
}

export function offer(field, wanted) {
  field.disabled = field.parentElement.hidden = !wanted;
}

function labelOf(name) {
  const pairs = form.querySelector(`[data-pairs="${name}"]`);
  const label = form.elements.namedItem(name)?.closest("label");
  const text = label && [...label.childNodes].find((node) => node.nodeType === Node.TEXT_NODE && node.data.trim());
  return pairs?.dataset.label ?? text?.data.trim() ?? (Object.hasOwn(OTHER_NAMES, name) ? OTHER_NAMES[name] : null);
}

/** The parts of each message that names options, by its text. The server sends them with it. */
const mentions = new Map();

export function learnMentions(answer) {
  for (const [text, parts] of Object.entries(answer.mentions ?? {})) mentions.set(text, parts);
}

export const partsOf = (message) => mentions.get(message) ?? [message];

function valueInWords(value, percent) {
  if (Array.isArray(value)) return value.join(", ");
  if (typeof value === "object") return Object.entries(value).map(([key, each]) => `${key}: ${valueInWords(each, percent)}`).join(", ");
  if (typeof value === "number") return (percent ? 100 * value : value).toLocaleString("en", { maximumSignificantDigits: 12 });
  return value === true ? "yes" : value;
}

const controlOf = (name) => form.elements.namedItem(name) ?? form.querySelector(`[data-pairs="${name}"]`);
const inPercent = (name) => name === "fix" || "percent" in (controlOf(name)?.dataset ?? {});

/** A message with its options as the form's controls. `open` unfolds those. */
export function inOwnWords(message, { open = false } = {}) {
  let text = "";
  for (const part of partsOf(message)) {
    if (typeof part === "string") {
      text += part;
      continue;
    }
    const verb = ["pass ", "give "].find((each) => text.endsWith(each));
    const named = Object.entries(part).map(([name, value]) => {
      const control = controlOf(name);
      if (open && control?.closest("details")) control.closest("details").open = true;
      const label = `“${labelOf(name) ?? name.replaceAll("_", " ")}”`;
      if (control?.type === "checkbox") return verb ? `tick ${label}` : label;
      const setting = value === null ? "" : ` ${verb ? "to" : "as"} ${valueInWords(value, inPercent(name))}`;
      return `${verb ? "set " : ""}${label}${setting}`;
    });
    text = text.slice(0, text.length - (verb ?? "").length) + named.join(" and ");
  }
  const [field] = text.split(": Input", 1); // a value of the wrong type names its field
  return field !== text && /^\w+$/.test(field) && labelOf(field) ? `“${labelOf(field)}”${text.slice(field.length)}` : text;
}

/** 20,000 and 20% are numbers. 1,5 is not, since it could be read two ways. */
export function numberIn(text, label, percent) {
  const digits = text.trim().replace(/\s*%$/, "");
  const plain = /^[-+]?[1-9]\d{0,2}([, ]\d{3})+(\.\d+)?$/.test(digits) ? digits.replace(/[, ]/g, "") : digits;
  if (!plain || !Number.isFinite(Number(plain))) throw new Error(`“${label}” needs a number, such as 20,000 or 0.5.`);
  return Number(plain) / (percent || text.trim().endsWith("%") ? 100 : 1);
}

/** Names between commas. One that holds a comma goes in double quotes. */
function namesIn(text) {
  const names = [...text.matchAll(/\s*(?:"((?:[^"]|"")*)"\s*|([^,]+))(?:,|$)/g)];
  return names.map(([, inQuotes, bare]) => inQuotes?.replaceAll('""', '"') ?? bare.trim()).filter(Boolean);
}

/** Only what the user has filled in, so that a log's own options stand. */
export function options(root = form) {
  const values = {};
  for (const field of root.querySelectorAll("[name]:enabled")) {
    const { name, value, dataset } = field;
    if (field.type === "checkbox" ? !field.checked : !value.trim()) continue;
    if (field.type === "checkbox") values[name] = true;
    else if ("number" in dataset) values[name] = numberIn(value, labelOf(name), "percent" in dataset);
    else values[name] = "list" in dataset ? namesIn(value) : value;
  }
  for (const box of root.querySelectorAll("[data-pairs]")) {
    const { pairs: name, label } = box.dataset;
    const rows = [...box.querySelectorAll(".fields")].map((row) => [...row.querySelectorAll("input")].map((each) => each.value));
    const filled = rows.filter((row) => row.some(Boolean));
    if (new Set(filled.map(([key]) => key)).size < filled.length) throw new Error(`“${label}” has a name twice.`);
    const entries = filled.map(([key, text]) => [key, name === "fix" ? numberIn(text, label, true) : text]);
    if (entries.length) values[name] = Object.fromEntries(entries);
  }
  return values;
}

/** A log's settings, each as its control's label and its value. */
export function inWords(settings) {
  const given = Object.entries(settings).filter(([, value]) => value !== null && value !== false);
  const rows = given.map(([name, value]) => [labelOf(name) ?? name, valueInWords(value, inPercent(name))]);
  return rows.filter(([, value]) => value !== "");
}

export function addPair(box, key = "", value = "") {
  const { label, key: what, value: how } = box.dataset;
  const first = element("input", { value: key });
  first.setAttribute("list", `${what}-names`);
  const inputs = [element("label", {}, `${label}: ${what}`, first), element("label", {}, how, element("input", { value }))];
  box.lastElementChild.before(element("div", { className: "fields" }, ...inputs));
}

export function showChoices() {
  const roles = document.getElementById("shape").value.split(" ");
  for (const select of form.querySelectorAll("[data-outcome]")) offer(select, roles.includes(select.name));
  for (const field of form.querySelectorAll("[data-goal]")) offer(field, document.getElementById("goal").value === field.name);
}

export function showColumns({ columns, roles }) {
  for (const select of form.querySelectorAll("[data-column]")) {
    const chosen = select.value;
    select.replaceChildren(new Option(select.dataset.blank ?? "detect", ""), ...columns.map((name) => new Option(name, name)));
    select.value = columns.includes(chosen) ? chosen : ("outcome" in select.dataset && roles[select.name]) || "";
  }
  document.getElementById("column-names").replaceChildren(...columns.map((name) => new Option(name)));
}

export function clear() {
  form.reset();
  for (const row of form.querySelectorAll("[data-pairs] .fields")) row.remove();
  showColumns({ columns: [], roles: {} });
  showChoices();
}

for (const box of form.querySelectorAll("[data-pairs]")) {
  const text = `Add ${/^[AEIOU]/.test(box.dataset.label) ? "an" : "a"} ${box.dataset.label.toLowerCase()}`;
  box.append(element("button", { type: "button", className: "link", onclick: () => addPair(box) }, text));
}
document.getElementById("shape").onchange = document.getElementById("goal").onchange = showChoices;
clear();
