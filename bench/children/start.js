// Times the first `spawn` of a fresh process, and prints the milliseconds.
import { basename } from 'node:path';
import { spawn } from '../../dist/index.js';
import { stemOf } from './stem.js';

const nameOf = (path) => basename(path, '.js');
const labelOf = (path) => stemOf(path).trim();
const sources = {
  nothing: () => ({ name: (path) => path }),
  captures: () => ({ name: (path) => nameOf(path) }),
  module: () => ({ name: (path) => labelOf(path) }),
};

const start = performance.now();
const worker = await spawn(sources[process.argv[2]]);
await worker.object.name('a/b.js');
console.log(performance.now() - start);
