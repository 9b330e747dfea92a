// node check.js EXPORT_FOLDER: run every model there on its reference vectors.
import { readFile } from "node:fs/promises";
import { join } from "node:path";
import { check } from "./allocate.js";

const largest = await check((name) => readFile(join(process.argv[2], name)));
console.log(`largest difference: ${largest}`);
process.exitCode = largest <= 1e-5 ? 0 : 1;
