// Loads advice.wasm, as written by `distill compile --target wasm`.
const { inputs: INPUTS, most_batches: MOST_BATCHES, most_arms: MOST_ARMS } = {/* about */};
const CELLS = ["count", "total", "total_squares"];
const BY_ARM = ["allocation", "mu", "sigma", "probability_best"];

/**
 * `source` is the bytes of advice.wasm, or its compiled module. By default it is fetched from beside
 * this file. The result takes one test's inputs by name. `count`, `total` and `total_squares` have a row
 * for each batch, with a number for each arm. It gives `allocation`, `mu`, `sigma` and
 * `probability_best` for each arm, and `expected_loss`. Inputs that are not valid throw a RangeError.
 */
export async function load(source) {
  source ??= await (await fetch(new URL("advice.wasm", import.meta.url))).arrayBuffer();
  const made = await WebAssembly.instantiate(source);
  const { memory, advice_from_counts, workspace_bytes, __heap_base } = (made.instance ?? made).exports;
  const number = (value) => (typeof value === "number" ? value : NaN);

  return (test) => {
    const unknown = Object.keys(test).find((name) => !INPUTS.includes(name));
    if (unknown) throw new RangeError(`this policy takes no ${unknown}; it takes ${INPUTS.join(", ")}`);
    const [batches, arms] = [test.count?.length, test.count?.[0]?.length];
    if (!(batches >= 1 && batches <= MOST_BATCHES && arms >= 1 && arms <= MOST_ARMS)) {
      throw new RangeError(`count must have 1 to ${MOST_BATCHES} rows, of 1 to ${MOST_ARMS} arms`);
    }
    // The memory holds the cells, then the outputs, and then the workspace.
    const cells = (index) => Math.ceil(__heap_base.value / 8) * 8 + 8 * batches * arms * index;
    const output = (index) => cells(CELLS.length) + 8 * arms * index;
    const workspace = output(BY_ARM.length + 1);
    const needed = workspace + workspace_bytes(batches, arms);
    if (needed > 2 ** 31) throw new RangeError("count has too many cells for WebAssembly's memory");
    if (needed > memory.buffer.byteLength) memory.grow(Math.ceil((needed - memory.buffer.byteLength) / 65536));
    const row = (place) => new Float64Array(memory.buffer, place, arms);

    const values = INPUTS.map((name, index) => {
      if (!CELLS.includes(name)) return number(test[name] ?? (name === "units_after" ? 0 : NaN));
      const rows = Array.from(test[name] ?? []);
      if (rows.length !== batches || rows.some((each) => each?.length !== arms)) {
        throw new RangeError(`${name} must have ${batches} rows of ${arms} arms`);
      }
      rows.forEach((each, batch) => row(cells(index) + 8 * arms * batch).set(Array.from(each, number)));
      return cells(index);
    });
    const outputs = [...BY_ARM, "expected_loss"].map((_, index) => output(index));
    const refusal = advice_from_counts(batches, arms, ...values, ...outputs, workspace);
    if (refusal) throw new RangeError(`${["batches", "arms", ...INPUTS][refusal - 1]} is not valid`);
    const byArm = BY_ARM.map((name, index) => [name, Array.from(row(outputs[index]))]);
    return { ...Object.fromEntries(byArm), expected_loss: row(outputs.at(-1))[0] };
  };
}
