// Run a distill model with onnxruntime-web, in Node or in a browser.
import * as ort from "onnxruntime-web";

ort.env.wasm.numThreads = 1; // the models are too small to gain from more

/**
 * `model` is an ONNX file's bytes. The result takes its inputs by name, as nested arrays, and gives its
 * outputs in the same way. With advice.onnx, that leads from counts to a split.
 */
export async function open(model) {
  const session = await ort.InferenceSession.create(model);
  const shapeOf = (values) => (Array.isArray(values) ? [values.length, ...shapeOf(values[0])] : []);
  const nested = ({ data, dims: [rows, columns] }) =>
    Array.from({ length: rows }, (_, row) => (columns ? [...data.slice(row * columns, (row + 1) * columns)] : data[row]));
  return async (inputs) => {
    const feeds = {};
    for (const name of session.inputNames) {
      feeds[name] = new ort.Tensor("float64", Float64Array.from(inputs[name].flat(2)), shapeOf(inputs[name]));
    }
    const outputs = Object.entries(await session.run(feeds));
    return Object.fromEntries(outputs.map(([name, tensor]) => [name, nested(tensor)]));
  };
}

/**
 * The same for a policy's file. Its inputs are [states][arms] for those that each arm has, such as mu,
 * and [states] for the others. The result gives the shares, [states][arms].
 */
export async function load(model) {
  const run = await open(model);
  return async (inputs) => (await run(inputs)).allocation;
}

/** The largest difference from an export's reference vectors. `read` gives a named file's bytes. */
export async function check(read) {
  const manifest = JSON.parse(new TextDecoder().decode(await read("manifest.json")));
  if (![1, 2, 3, 4].includes(manifest.format_version)) throw new Error(`unknown format ${manifest.format_version}`);
  let largest = 0;
  for (const { file, references } of [...manifest.models, ...(manifest.advice ? [manifest.advice] : [])]) {
    const run = await open(await read(file));
    for (const { inputs, ...expected } of references) {
      for (const [name, rows] of Object.entries(await run(inputs))) {
        const found = rows.flat();
        expected[name].flat().forEach((value, i) => (largest = Math.max(largest, Math.abs(value - found[i]))));
      }
    }
  }
  return largest;
}
