// Requests to the server, which stores nothing.
import { $ } from "./elements.js";

/** The parts of each message that names options, by its text. The server sends them with it. */
const mentions = new Map();

export const partsOf = (message) => mentions.get(message) ?? [message];

/** An error has the server's `suggestions`, if it made any. */
export async function call(path, body) {
  const headers = { "Content-Type": "application/json" };
  if ($("token").value) headers.Authorization = `Bearer ${$("token").value}`;
  const request = { method: body ? "POST" : "GET", headers, body: JSON.stringify(body) };
  const response = await fetch(`${path}?mentions`, request).catch(() => {
    throw new Error("The server cannot be reached. Nothing is lost, so try again.");
  });
  if (response.status === 401) {
    $("token-field").hidden = false;
    throw new Error("This server needs its token.");
  }
  const answer = await response.json().catch(() => null);
  if (!answer) throw new Error(`The server failed, with status ${response.status}.`);
  for (const [text, parts] of Object.entries(answer.mentions ?? {})) mentions.set(text, parts);
  if (!response.ok) throw Object.assign(new Error(answer.detail), { suggestions: answer.suggestions });
  return answer;
}
