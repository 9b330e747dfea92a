// The planning form: a test's chances before it starts.
import { element, table } from "./elements.js";
import { kindOf, numberIn } from "./numbers.js";
import { call, partsOf } from "./server.js";

const form = document.getElementById("plan-form");
const error = document.getElementById("plan-error");
const result = document.getElementById("plan");
const labelOf = (field) => field.closest("label").firstChild.data.trim();

function asked() {
  const values = { outcomes: document.getElementById("plan-late").checked ? "late" : "immediate" };
  for (const field of form.querySelectorAll("[data-plan]")) {
    const { value, dataset } = field;
    if (value.trim() || field.required) values[dataset.plan] = "text" in dataset ? value : numberIn(value, labelOf(field), kindOf(field));
  }
  return values;
}

function named(name) {
  const field = form.querySelector(`[data-plan="${name}"]`);
  return field ? `“${labelOf(field)}”` : name;
}

/** A message with its options as this form's fields. One about a value's type starts with its field. */
function inOwnWords(message) {
  const parts = partsOf(message).map((part) => (typeof part === "string" ? part : Object.keys(part).map(named).join(" and ")));
  return parts.join("").replace(/^[a-z_]+(?=:)/, named);
}

export function offerPlanning() {
  form.oninput = () => result.replaceChildren();
  form.onsubmit = async (event) => {
    event.preventDefault();
    const paragraph = (text) => element("p", { textContent: inOwnWords(text) });
    const fields = form.querySelector("fieldset");
    error.hidden = true;
    try {
      const values = asked();
      fields.disabled = true;
      result.replaceChildren(paragraph("Simulating…"));
      const { words } = await call("v1/plan", values);
      result.replaceChildren(paragraph(words.heading), table(words.table), ...words.remarks.map(paragraph));
    } catch (fault) {
      result.replaceChildren();
      error.textContent = inOwnWords(fault.message);
      error.hidden = false;
    }
    fields.disabled = false;
  };
}
