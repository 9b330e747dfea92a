// The files that are chosen for the next request. Each is read at once, so its input can take it again.
import { $, button, element } from "./elements.js";

const PASTED = "pasted cells";
const chosen = { files: [], events: [] };

function encoded(file) {
  return new Promise((resolve, reject) => {
    const reader = new FileReader();
    reader.onload = () => resolve({ name: file.name, base64: reader.result.split(",")[1] ?? "" });
    reader.onerror = () => reject(new Error(`${file.name} cannot be read.`));
    reader.readAsDataURL(file);
  });
}

/** `role` is "files" or "events". These take the place of those chosen before, even if they fail. */
export async function choose(role, files, bodyBytes = Infinity) {
  put(role, []);
  const most = 0.74 * bodyBytes; // base64 takes four bytes for three
  if (files.reduce((sum, file) => sum + file.size, 0) > most) {
    throw new Error(`This page takes up to ${Math.floor(most / 1e6)} MB. Sum the rows by arm and day first.`);
  }
  put(role, await Promise.all(files.map(encoded)));
}

function put(role, files) {
  chosen[role] = files;
  const line = (file) => {
    const without = () => (put(role, files.filter((each) => each !== file)), $("form").dispatchEvent(new Event("input")));
    return element("li", {}, element("bdi", {}, file.name), " ", button("Remove", without));
  };
  $(`${role}-chosen`).replaceChildren(...files.map(line));
}

export function uploads() {
  const text = $("pasted").value;
  return { files: [...chosen.files, ...(text.trim() ? [{ name: PASTED, text }] : [])], events: chosen.events };
}

export const namesOf = ({ files, events }) => [...files, ...events].map((file) => file.name);

export function moveToEvents(names) {
  put("events", uploads().files.filter((file) => names.includes(file.name)));
  put("files", chosen.files.filter((file) => !names.includes(file.name)));
  if (names.includes(PASTED)) $("pasted").value = "";
}

export function clearFiles() {
  put("files", []);
  put("events", []);
  $("pasted").value = "";
}
