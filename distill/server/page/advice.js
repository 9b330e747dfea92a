// Show the state's advice, and its weights.
import { armsToShow, estimates, factors, lifts, metrics, segments } from "./chart.js";
import { $, element } from "./elements.js";
import { state } from "./state.js";
import { inOwnWords } from "./wording.js";

const items = (texts) => texts.map((text) => element("li", { textContent: text }));

export function showAdvice() {
  const advice = state.answer;
  $("advice").hidden = !advice;
  if (!advice) return;
  const stopping = advice.budget ? "Stop" : "Final readout";
  $("verdict").className = advice.checks.some((check) => check.state === "failed") ? "failed" : advice.verdict;
  $("headline").textContent = advice.verdict === "stop" ? stopping : advice.budget ? "Continue" : "Wait for the readout";
  $("reason").textContent = advice.reason;
  const { reading } = state.answerWithNoFlag;
  $("read").textContent = reading ? `Read: ${reading.summary}` : "";
  showChecks(advice);
  $("share-title").textContent = advice.split === "rollout" ? "Share to roll out" : advice.split === "test" && advice.budget ? "Share of the next batch" : "Share to keep";
  $("lift-title").textContent = `Lift and ${Number((100 - 200 * advice.alpha).toFixed(6))}% interval`;
  $("factors").replaceChildren(...factors(advice));
  $("by-segment").hidden = !advice.segments.length;
  $("segments").replaceChildren(segments(advice));
  $("segment").replaceChildren(new Option("all the traffic"), ...advice.segments.map((each) => new Option(each.segment)));
  showArms();
  showWeights();
}

function showChecks(advice) {
  const doubts = advice.checks.filter((check) => check.state !== "ok");
  const said = (check) => `${check.name} (${check.checked ? check.state : "not checked"}): ${inOwnWords(check.message)}`;
  const isNew = (text) => !doubts.some((check) => check.message.includes(text.replace(/\.$/, "")));
  $("warnings").replaceChildren(...items([...doubts.map(said), ...advice.warnings.filter(isNew).map((text) => inOwnWords(text))]));
  const unchecked = advice.checks.filter((check) => !check.checked).length;
  const fine = advice.checks.length - doubts.length - unchecked;
  $("checks").firstChild.textContent = `Checks: ${fine} of ${advice.checks.length} are fine${unchecked ? `, ${unchecked} not checked` : ""}`;
  $("checks").lastChild.replaceChildren(...items(advice.checks.map(said)));
  $("notes").replaceChildren(...items(advice.notes.map((text) => inOwnWords(text))));
}

/** Those of the whole test, or of the segment that is chosen. */
export function showArms() {
  const shown = { ...state.answer, ...state.answer.segments[$("segment").selectedIndex - 1] };
  const [arms, more] = armsToShow(shown);
  $("chart").replaceChildren(...estimates(shown, arms));
  $("more").textContent = more;
  $("lifts").replaceChildren(...lifts(shown, arms));
  $("against").hidden = !$("lifts").children.length;
  $("metrics").replaceChildren(...metrics(shown, arms));
}

/** With words `instead`, there are none to copy. */
export function showWeights(instead) {
  const [advice, system] = [state.answer, $("system").value];
  const weights = instead ? null : advice.weights[system];
  const said = advice.flag_notes[system].map((text) => inOwnWords(text));
  if (!weights) said.push("This system's weights are too coarse to keep the minimum share for every arm.");
  if (advice.per_segment && advice.segments.length) said.unshift("The weights are by segment. Paste each segment's rule under its name.");
  $("order").textContent = instead ?? said.join(" ");
  $("weights").textContent = weights ? JSON.stringify(weights, null, 2) : "";
  $("weights").hidden = $("copy").disabled = !weights;
  $("copy").textContent = "Copy";
}

export async function copyWeights() {
  try {
    await navigator.clipboard.writeText($("weights").textContent);
    $("copy").textContent = "Copied";
  } catch {
    getSelection().selectAllChildren($("weights")); // the clipboard needs HTTPS or localhost
    $("copy").textContent = "Now press Ctrl+C";
  }
}
