// npm run fuzz [-- <target>... --seed 1 --runs 20000]: see "Fuzzing" in docs/contributing.md.
import { parseArgs } from 'node:util';
import { wholeNumber } from '../support/random.js';
import { connection } from './connection.js';
import { decoder, scalars, tape } from './decoder.js';
import { fuzz } from './engine.js';
import { frames } from './frames.js';
import { address, handshake } from './transport.js';

const TARGETS = { frames, scalars, decoder, tape, connection, handshake, address };
const { FUZZ_SEED = String(Date.now() % 1e9), FUZZ_RUNS = '20000' } = process.env;
const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: {
    seed: { type: 'string', default: FUZZ_SEED },
    runs: { type: 'string', default: FUZZ_RUNS },
    first: { type: 'string', default: '0' },
  },
});
const [seed, first] = ['seed', 'first'].map((name) => wholeNumber(name, values[name]));
const runs = wholeNumber('runs', values.runs, 1);
const unknown = positionals.find((name) => !Object.hasOwn(TARGETS, name));
if (unknown) throw new Error(`There is no target "${unknown}". Choose from: ${Object.keys(TARGETS).join(', ')}.`);

console.log(`Seed ${seed}, ${runs} runs of each target`);
for (const name of positionals.length > 0 ? positionals : Object.keys(TARGETS)) {
  console.log(name, await fuzz(TARGETS[name], { seed, first, runs }));
}
