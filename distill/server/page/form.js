// The form's controls as the server's options, and back.
import { $, button, element } from "./elements.js";
import { kindOf, numberIn, numberInWords } from "./numbers.js";

const form = $("form");
const OTHER_NAMES = { undo: "Undo", current: "Your flag's JSON", budget: "Units left", events: "Events" };
const FEW_ARMS = 12; // that each get a button

let shownSettings = {}; // the log's options, as the form gave them back when it was filled
let otherSettings = {}; // those that have no field, and get a tick each

export const controlOf = (name) => form.querySelector(`[name="${name}"], [data-pairs="${name}"]`);
export const isInPercent = (name) => "percent" in (controlOf(name)?.dataset ?? {});

export function labelOf(name) {
  const control = controlOf(name);
  const text = [...(control?.closest("label")?.childNodes ?? [])].find((node) => node.nodeType === Node.TEXT_NODE && node.data.trim());
  return control?.dataset.label ?? text?.data.trim() ?? (Object.hasOwn(OTHER_NAMES, name) ? OTHER_NAMES[name] : name.replaceAll("_", " "));
}

export function unfold(name) {
  const section = controlOf(name)?.closest("details");
  if (section) section.open = true;
}

export function offer(name, wanted) {
  controlOf(name).parentElement.hidden = !wanted;
}

/** Names between commas. One that holds a comma goes in double quotes. */
function namesIn(text) {
  const names = [...text.matchAll(/\s*(?:"((?:[^"]|"")*)"\s*|([^,]+))(?:,|$)/g)];
  return names.map(([, inQuotes, bare]) => inQuotes?.replaceAll('""', '"') ?? bare.trim()).filter(Boolean);
}

const namesInWords = (names) => names.map((name) => (/[,"]/.test(name) ? `"${name.replaceAll('"', '""')}"` : name)).join(", ");

/** What is filled in. */
export function options(root = form) {
  const values = {};
  for (const field of root.querySelectorAll("[name]")) {
    const { name, value, dataset } = field;
    if (field.type === "checkbox" ? !field.checked : !value.trim()) continue;
    if (field.type === "checkbox") values[name] = true;
    else if ("number" in dataset) values[name] = numberIn(value, labelOf(name), kindOf(field));
    else values[name] = "list" in dataset ? namesIn(value) : value;
  }
  for (const box of root.querySelectorAll("[data-pairs]")) {
    const { pairs: name, label } = box.dataset;
    const rows = [...box.querySelectorAll(".fields")].map((row) => [...row.querySelectorAll("input")].map((each) => each.value));
    const filled = rows.filter((row) => row.some(Boolean));
    if (new Set(filled.map(([key]) => key)).size < filled.length) throw new Error(`“${label}” has a name twice.`);
    const entries = filled.map(([key, text]) => [key, isInPercent(name) ? numberIn(text, label, { percent: true }) : text]);
    if (entries.length) values[name] = Object.fromEntries(entries);
  }
  for (const tick of root.querySelectorAll("[data-other]:checked")) values[tick.dataset.other] = otherSettings[tick.dataset.other];
  return values;
}

/** What the user has changed since the log's options were shown, as a request takes it. */
export function changedOptions() {
  const [now, before] = [options(), shownSettings];
  const changes = Object.fromEntries(Object.entries(now).filter(([name, value]) => JSON.stringify(value) !== JSON.stringify(before[name])));
  const isGone = (name) => (each) => !(now[name] ?? []).includes(each);
  // A log adds to these two lists. An arm leaves the first by being added again, and the second is written anew.
  const putBack = (before.retire ?? []).filter(isGone("retire"));
  if (putBack.length) changes.add = [...(changes.add ?? []), ...putBack];
  const isOff = (name) => name !== "retire" && (!(name in now) || (name === "exclude" && before.exclude.some(isGone(name))));
  return { ...changes, unset: Object.keys(before).filter(isOff) };
}

/** Set one option's control, and bring it into view. Null empties it. */
export function setOption(name, value) {
  const control = controlOf(name);
  const inWords = (each) => (typeof each === "number" ? numberInWords(each, isInPercent(name)) : (each ?? ""));
  if (!control || (Array.isArray(value) && !("list" in control.dataset))) {
    otherSettings[name] = value;
    const tick = element("input", { type: "checkbox", checked: value !== null });
    tick.dataset.other = name;
    const shown = name === "prior" || value === true ? "" : `: ${[value].flat().map(inWords).join(", ")}`;
    $("other-settings").append(element("label", { className: "check" }, tick, ` ${labelOf(name)}${shown}`));
    return;
  }
  if (control.dataset.pairs) for (const [key, each] of Object.entries(value ?? {})) addPair(control, key, inWords(each));
  else if (control.type === "checkbox") control.checked = Boolean(value);
  else if (control.tagName === "SELECT") select(control, value ?? "");
  else control.value = Array.isArray(value) ? namesInWords(value) : inWords(value);
  if (value !== null) unfold(name);
}

function select(control, value) {
  if (![...control.options].some((each) => each.value === value)) control.append(new Option(value, value));
  control.value = value;
}

/** A proposal's options. Its filters and exclusions add to those that there are. */
export function addOptions(proposal) {
  const { exclude = [] } = options();
  for (const [name, value] of Object.entries(proposal)) setOption(name, name === "exclude" ? [...exclude, ...value] : value);
}

/** An empty form, with the options that a log keeps. */
export function showSettings(settings) {
  form.reset();
  for (const row of form.querySelectorAll("[data-pairs] .fields, #other-settings > *")) row.remove();
  otherSettings = {};
  const isEmpty = (value) => typeof value === "object" && !Object.keys(value).length;
  for (const [name, value] of Object.entries(settings)) if (!isEmpty(value)) setOption(name, value);
  shownSettings = options();
}

function addPair(box, key = "", value = "") {
  const { label, key: what, value: how } = box.dataset;
  const first = element("input", { value: key });
  first.setAttribute("list", `${what}-names`);
  const row = element("div", { className: "fields" }, element("label", {}, `${label}: ${what}`, first), element("label", {}, how, element("input", { value })));
  row.append(button("Remove", () => (row.remove(), form.dispatchEvent(new Event("input")))));
  box.lastElementChild.before(row);
}

/** `roles` has the column that each role will take by its name. */
export function showColumns({ columns, roles }) {
  for (const control of form.querySelectorAll("[data-column]")) {
    const { name, value, dataset } = control;
    const blank = dataset.blank ?? (roles[name] ? `detect, as ${roles[name]}` : "detect");
    control.replaceChildren(new Option(blank, ""), ...columns.map((column) => new Option(column, column)));
    select(control, value);
  }
  $("column-names").replaceChildren(...columns.map((name) => new Option(name)));
}

/** For the control: these, and those that are typed into the form. */
export function offerArms(known) {
  const arms = [...new Set([...namesIn(controlOf("arms").value), ...known])];
  const take = (arm) => () => (setOption("control", arm), form.dispatchEvent(new Event("input")));
  const isOpen = arms.length <= FEW_ARMS && !controlOf("control").value;
  $("arm-names").replaceChildren(...arms.map((arm) => new Option(arm)));
  $("controls").replaceChildren(...(isOpen && arms.length ? ["Is one of these the control? ", ...arms.map((arm) => button(arm, take(arm)))] : []));
}

for (const box of form.querySelectorAll("[data-pairs]")) box.append(button(`Add a ${box.dataset.label.toLowerCase()}`, () => addPair(box)));
showColumns({ columns: [], roles: {} });
