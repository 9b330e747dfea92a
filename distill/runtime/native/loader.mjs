// Loads policy.wasm, as written by `distill compile --target wasm`.
const POLICY = {/* policy */};
const PER_ARM = ["mu", "sigma", "noise_variance", "score", "unspent", "last_share"];
const MAX_ARMS = 10000;

/**
 * `source` is the bytes of policy.wasm, or its compiled module. By default it is fetched from beside
 * this file. The result takes one state's inputs by name, with `epoch` for a per-epoch export, and
 * gives a Float64Array of shares. Inputs that are not valid throw a RangeError.
 */
export async function load(source) {
  source ??= await (await fetch(new URL("policy.wasm", import.meta.url))).arrayBuffer();
  const made = await WebAssembly.instantiate(source);
  const { memory, policy_allocate, workspace_bytes, __heap_base } = (made.instance ?? made).exports;
  const start = Math.ceil(__heap_base.value / 8) * 8;
  const number = (value) => (typeof value === "number" ? value : NaN);

  return (state) => {
    const arms = state.mu?.length;
    if (!(Number.isInteger(arms) && arms >= 1 && arms <= MAX_ARMS && arms === (POLICY.arms ?? arms))) {
      throw new RangeError(`mu must have ${POLICY.arms ?? `1 to ${MAX_ARMS}`} arms`);
    }
    const place = (index) => start + 8 * arms * index; // the inputs, the shares, the workspace
    const [shares, workspace] = [POLICY.inputs.length, POLICY.inputs.length + 1];
    const lacking = place(workspace) + workspace_bytes(arms) - memory.buffer.byteLength;
    if (lacking > 0) memory.grow(Math.ceil(lacking / 65536));
    const array = (index) => new Float64Array(memory.buffer, place(index), arms);

    const values = POLICY.inputs.map((name, index) => {
      const value = state[name] ?? (name === "units_after" ? 0 : NaN);
      if (!PER_ARM.includes(name)) return number(value);
      if (value.length === arms) array(index).set(Array.from(value, number));
      else array(index).fill(name === "noise_variance" ? number(value) : NaN);
      return place(index);
    });
    const epoch = Number.isInteger(state.epoch) && Math.abs(state.epoch) < 2 ** 31 ? state.epoch : -1;
    const refusal = policy_allocate(POLICY.arms ? epoch : arms, ...values, place(shares), place(workspace));
    if (refusal) throw new RangeError(`${["epoch", ...POLICY.inputs][refusal - 1]} is not valid`);
    return array(shares).slice();
  };
}
