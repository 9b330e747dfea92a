// Run a distill model with onnxruntime-web, in Node or in a browser.
import * as ort from "onnxruntime-web";

ort.env.wasm.numThreads = 1; // the models are too small to gain from more

/**
 * `model` is an ONNX file's bytes. The result takes the model's inputs by name: [states][arms] for
 * those that each arm has, such as mu, and [states] for the others. It gives [states][arms].
 */
export async function load(model) {
  const session = await ort.InferenceSession.create(model);
  return async (inputs) => {
    const feeds = {};
    for (const name of session.inputNames) {
      const values = inputs[name];
      const shape = Array.isArray(values[0]) ? [values.length, values[0].length] : [values.length];
      feeds[name] = new ort.Tensor("float64", Float64Array.from(values.flat()), shape);
    }
    const { data, dims } = (await session.run(feeds)).allocation;
    return inputs.mu.map((_, state) => [...data.slice(state * dims[1], (state + 1) * dims[1])]);
  };
}

/** The largest difference from an export's reference vectors. `read` gives a named file's bytes. */
export async function check(read) {
  const manifest = JSON.parse(new TextDecoder().decode(await read("manifest.json")));
  if (![1, 2, 3].includes(manifest.format_version)) throw new Error(`unknown format ${manifest.format_version}`);
  let largest = 0;
  for (const { file, references } of manifest.models) {
    const allocate = await load(await read(file));
    for (const { inputs, allocation } of references) {
      const shares = (await allocate(inputs)).flat();
      allocation.flat().forEach((share, i) => (largest = Math.max(largest, Math.abs(share - shares[i]))));
    }
  }
  return largest;
}
