import assert from 'node:assert/strict';
import { packedApp } from '../support/packed.js';
import { startNode } from '../support/processes.js';

/** Starts `main(forkline, ...args)` as an app that has the package installed. It travels as source text. */
export function startApp(t, main, { args = [], files, env } = {}) {
  const app = `import * as forkline from 'forkline';\nawait (${main})(forkline, ...${JSON.stringify(args)});`;
  return startNode(t, ['app.mjs'], { cwd: packedApp({ ...files, 'app.mjs': app }), env });
}

/** The output of a process that must end well. */
export async function outputOf({ ended }) {
  const { code, stdout, stderr } = await ended;
  assert.equal(code, 0, stdout + stderr);
  return stdout;
}

/** The values that a program printed after `RESULT`, among whatever its tools printed. */
export function resultsIn(output) {
  return [...output.matchAll(/RESULT (.*)/g)].map(([, json]) => JSON.parse(json));
}
