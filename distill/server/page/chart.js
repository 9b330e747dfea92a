// The arms as rows.
import { element, table } from "./elements.js";

const MOST_ARMS = 20;
const HARMFUL = 0.05; // a chance of beating the control
const percent = (fraction, places = 1) => `${(100 * fraction).toFixed(places)}%`;
const whole = (number) => number.toLocaleString("en");
const chance = (p) => (p > 0.999 ? "over 99.9%" : percent(p));
const placesFor = (step) => Math.min(12, Math.max(0, -Math.floor(Math.log10(step) + 1e-9)));

/** The arms that matter, in their own order, and a sentence on the rest. */
export function armsToShow(advice) {
  const weight = (arm) => arm.allocation + arm.probability_best + 2 * (arm.arm === advice.best_arm || arm.arm === advice.control);
  const shown = new Set([...advice.arms].sort((a, b) => weight(b) - weight(a)).slice(0, MOST_ARMS));
  const rest = advice.arms.filter((arm) => !shown.has(arm));
  const share = rest.reduce((sum, arm) => sum + arm.allocation, 0);
  const more = rest.length ? `${whole(rest.length)} more arms are not shown, with ${percent(share)} of the traffic.` : "";
  return [advice.arms.filter((arm) => shown.has(arm)), more];
}

/** A range that ends on round numbers. `scale` is 100 for percentages. */
function axisOver(values, scale, unit = scale === 100 ? "%" : "") {
  const [low, high] = [Math.min(...values), Math.max(...values)];
  const rough = (high - low) / 3 || 1;
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = [1, 2, 5, 10].map((each) => each * power).find((each) => each >= rough);
  const first = Math.floor(low / step);
  const ticks = Array.from({ length: Math.max(1, Math.ceil(high / step) - first) + 1 }, (_, index) => (first + index) * step);
  const at = (value) => (value - ticks[0]) / (ticks.at(-1) - ticks[0]);
  const label = (tick) => (scale * tick).toFixed(placesFor(scale * step)) + unit;
  const labels = ticks.map((tick) => {
    const span = element("span", { textContent: label(tick) });
    span.style.left = percent(at(tick), 2);
    return span;
  });
  return { at, ticks: element("div", { className: "ticks" }, ...labels) };
}

function row(arm, axis, ends) {
  const made = document.getElementById("arm").content.firstElementChild.cloneNode(true);
  const part = (name) => made.querySelector(`.${name}`);
  part("name").textContent = arm.arm;
  if (ends) {
    const [lower, middle, upper] = ends.map(axis.at);
    part("interval").style.left = percent(lower, 2);
    part("interval").style.width = percent(upper - lower, 2);
    part("point").style.left = percent(middle, 2);
  } else part("track").hidden = true;
  return [made, part];
}

const axisRow = (...cells) => element("div", { className: "arm axis" }, element("div"), ...cells);

export function estimates(advice, arms) {
  const known = advice.picks.length > 0;
  const scale = advice.is_rate ? 100 : 1;
  const places = placesFor((scale * Math.min(...arms.map((arm) => arm.sigma))) / 10);
  const outcome = (value) => (scale * value).toFixed(places) + (advice.is_rate ? "%" : "");
  const axis = axisOver(arms.flatMap((arm) => [arm.lower, arm.upper]), scale);
  const rows = arms.map((arm) => {
    const [made, part] = row(arm, axis, known && [arm.lower, arm.mu, arm.upper]);
    const standing = advice.goal === "top" ? `${chance(arm.probability_top)} chance of the shortlist` : `${chance(arm.probability_best)} chance of being best`;
    const observed = arm.count ? `${whole(arm.count)} units, observed ${outcome(arm.mean)}` : "no units yet";
    made.classList.toggle("best", advice.picks.includes(arm.arm));
    part("about").textContent = known ? `${observed}\n${arm.retired ? "retired" : standing}` : observed;
    part("range").textContent = known ? `${outcome(arm.mu)} (${outcome(arm.lower)} to ${outcome(arm.upper)})` : "";
    part("units").textContent = percent(arm.allocation) + (advice.budget ? `, ${whole(arm.units)} units` : "");
    part("share").style.width = percent(arm.allocation, 2);
    return made;
  });
  return [...rows, axisRow(known ? axis.ticks : element("div"), axisOver([0, 1], 100).ticks)];
}

/** Lifts in percent where every interval has a percentage, and else in points or the outcome's units. */
function liftScale(figures, isRate) {
  const relative = figures.every((each) => each.relative_lower !== null && each.relative_upper !== null);
  const endsOf = (each) => (relative ? [each.relative_lower, each.relative_lift, each.relative_upper] : [each.lift_lower, each.lift, each.lift_upper]);
  const scale = relative || isRate ? 100 : 1;
  const unit = relative ? "%" : isRate ? " points" : "";
  const number = (value) => (relative ? (100 * value).toFixed(1) : Number((scale * value).toPrecision(3)));
  const change = (value) => (value === null ? "unbounded" : (value >= 0 ? "+" : "") + number(value) + unit);
  const text = (each) => {
    const [lower, lift, upper] = endsOf(each).map(change);
    return `${lift} (${lower} to ${upper})`;
  };
  return { endsOf, text, change, relative, scale, unit: relative ? "%" : "" };
}

export function lifts(advice, arms) {
  const challengers = arms.filter((arm) => arm.lift !== null);
  if (!challengers.length) return [];
  const { endsOf, text, change, relative, scale, unit } = liftScale(challengers, advice.is_rate);
  const values = [0, ...challengers.flatMap(endsOf).filter((value) => value !== null)];
  const axis = axisOver(values, scale, unit);
  const rows = challengers.map((arm) => {
    const [lower, lift, upper] = endsOf(arm);
    const [made, part] = row(arm, axis, [lower ?? Math.min(...values), lift, upper ?? Math.max(...values)]);
    const guardrails = Object.entries(arm.guardrails).map(([column, state]) => `${column}: ${state}`);
    const worse = advice.minimize ? arm.lift_lower > 0 : arm.lift_upper < 0;
    made.classList.toggle("confirmed", arm.confirmed);
    part("zero").hidden = false;
    part("zero").style.left = percent(axis.at(0), 2);
    const harmful = arm.probability_beats_control !== null && arm.probability_beats_control < HARMFUL;
    const open = advice.verdict === "continue" && !arm.retired && !Object.values(arm.guardrails).includes("failed");
    const state = arm.confirmed ? "confirmed" : worse ? "worse" : harmful ? "probably harmful" : open ? "too early to confirm" : "not confirmed";
    const likely = change(relative ? arm.expected_lift : arm.expected_difference);
    part("about").textContent = `${chance(arm.probability_beats_control)} chance of beating it\nlikely lift ${likely}`;
    part("range").textContent = `measured ${text(arm)}`;
    part("scale").remove();
    part("units").textContent = [state, ...guardrails].join("\n");
    return made;
  });
  return [...rows, axisRow(axis.ticks)];
}

/** Each level's average cell against that of all cells. */
export function factors(advice) {
  const scale = advice.is_rate ? 100 : 1;
  const rows = advice.factors.flatMap(({ factor, levels }) => {
    const places = placesFor((scale * Math.min(...levels.map((each) => each.upper - each.effect))) / 10);
    const change = (value) => (value >= 0 ? "+" : "") + (scale * value).toFixed(places);
    const best = [...levels].sort((a, b) => (advice.minimize ? a.effect - b.effect : b.effect - a.effect)).slice(0, MOST_ARMS);
    return best.map((each) => [factor, each.level, `${change(each.effect)} (${change(each.lower)} to ${change(each.upper)})`, chance(each.probability_best)]);
  });
  const header = ["Factor", "Level", `Effect${advice.is_rate ? " in points," : ""} and 90% interval`, "Chance of being best"];
  return rows.length ? [element("h2", {}, "Factors"), table([header, ...rows]), element("h2", {}, "Cells")] : [];
}

/** The largest segments, each with its pick. */
export function segments(advice) {
  const largest = [...advice.segments].sort((a, b) => b.traffic - a.traffic).slice(0, MOST_ARMS);
  const named = (arms) => arms.slice(0, 3).map((arm) => arm.arm).join(", ") + (arms.length > 3 ? ", …" : "");
  const isWorse = (arm) => (advice.minimize ? arm.lift_lower > 0 : arm.lift_upper < 0);
  const rows = largest.map(({ segment, traffic, picks, arms }) => [
    segment, percent(traffic), picks.slice(0, 3).join(", "), named(arms.filter((arm) => arm.confirmed)), named(arms.filter(isWorse)),
  ]);
  const header = ["Segment", "Traffic", "Pick", "Confirmed", "Worse"];
  return table([header, ...rows].map((row) => row.slice(0, advice.control === null ? 3 : 5)));
}

/** Every guardrail and further metric, by arm. */
export function metrics(advice, arms) {
  const rows = Object.keys(advice.arms[0].metrics).flatMap((column) => {
    const { text } = liftScale(arms.map((arm) => arm.metrics[column]).filter((each) => each.lift !== null), arms[0].metrics[column].is_rate);
    return arms.map((arm) => {
      const figures = arm.metrics[column];
      const mean = figures.mean === null ? "" : figures.is_rate ? `${(100 * figures.mean).toPrecision(3)}%` : figures.mean.toPrecision(4);
      return [column, arm.arm, mean, figures.lift === null ? "" : text(figures)];
    });
  });
  return rows.length ? [element("h2", {}, "Other metrics"), table([["Metric", "Arm", "Mean", "Lift and interval"], ...rows])] : [];
}
