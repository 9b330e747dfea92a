// The server's messages in the form's words.
import { controlOf, isInPercent, labelOf, unfold } from "./form.js";
import { numberInWords } from "./numbers.js";
import { partsOf } from "./server.js";

function valueInWords(value, percent) {
  if (Array.isArray(value)) return value.join(", ");
  if (typeof value === "object") return Object.entries(value).map(([key, each]) => `${key}: ${valueInWords(each, percent)}`).join(", ");
  if (typeof value === "number") return numberInWords(value, percent);
  return value === true ? "yes" : value;
}

/** A message with its options as the form's controls. `open` unfolds those. */
export function inOwnWords(message, { open = false } = {}) {
  let text = "";
  for (const part of partsOf(message)) {
    if (typeof part === "string") {
      text += part.replace("`distill next`", "this page");
      continue;
    }
    const verb = text.match(/\b(pass|give) $/i)?.[0] ?? "";
    const named = Object.entries(part).map(([name, value]) => {
      if (open) unfold(name);
      const label = `“${labelOf(name)}”`;
      if (controlOf(name)?.type === "checkbox") return verb ? `tick ${label}` : label;
      const setting = value === null ? "" : ` ${verb ? "to" : "as"} ${valueInWords(value, isInPercent(name))}`;
      return `${verb ? "set " : ""}${label}${setting}`;
    });
    const action = named.join(" and ");
    text = text.slice(0, text.length - verb.length) + (/^[PG]/.test(verb) ? action[0].toUpperCase() + action.slice(1) : action);
  }
  const [field] = text.split(": Input", 1); // a value of the wrong type names its field
  return field !== text && /^\w+$/.test(field) ? `“${labelOf(field)}”${text.slice(field.length)}` : text;
}

/** One line for each option that a proposal sets. */
export function proposalInWords(proposal) {
  const given = Object.entries(proposal).filter(([, value]) => value !== null);
  return given.map(([name, value]) => `${labelOf(name)}: ${valueInWords(value, isInPercent(name))}`);
}
