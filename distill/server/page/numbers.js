// Numbers as people type them. One that could be read in two ways is refused.
const POINTS_MARK_THOUSANDS = /^[-+]?[1-9]\d{0,2}(\.\d{3})+$/;
const GROUPED = /^[-+]?[1-9]\d{0,2}([,'\s]\d{3})+(\.\d+)?$/;
const PLAIN = /^[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?$/i;

/** 20,000 and 20% are numbers, and 1,5 is not. 20.000 is one only in a field that is `whole` or in `percent`. */
export function numberIn(text, label, { percent, whole }) {
  const isPercent = percent || text.trim().endsWith("%");
  let digits = text.trim().replace(/\s*%$/, "");
  if (POINTS_MARK_THOUSANDS.test(digits) && !isPercent) {
    if (!whole) throw new Error(`“${label}”: ${digits} could be read in two ways. Write ${digits.replaceAll(".", ",")} or ${digits}0.`);
    digits = digits.replaceAll(".", "");
  }
  if (GROUPED.test(digits)) digits = digits.replace(/[,'\s]/g, "");
  if (!PLAIN.test(digits) || !Number.isFinite(Number(digits))) throw new Error(`“${label}” needs a number, such as 20,000 or 0.5.`);
  return Number(digits) / (isPercent ? 100 : 1);
}

/** The text that `numberIn` reads as this number. */
export function numberInWords(number, percent) {
  const text = (percent ? 100 * number : number).toLocaleString("en", { maximumSignificantDigits: 12 });
  return !percent && POINTS_MARK_THOUSANDS.test(text) ? `${text}0` : text;
}

export const kindOf = (field) => ({ percent: "percent" in field.dataset, whole: field.inputMode === "numeric" });
