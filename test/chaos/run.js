// npm run chaos [-- --rounds 1000 --seed 1]: see "Chaos" in docs/contributing.md.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readdirSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { parseArgs } from 'node:util';
import { randomFor, wholeNumber } from '../support/random.js';
import { LEAKS } from './leaks.js';
import { isClear, Round } from './round.js';

const DEFAULTS = { rounds: 1000, seed: Date.now() % 1e9, first: 0, overlap: 6, patience: 5000 };
const options = Object.fromEntries([...Object.keys(DEFAULTS), 'leak'].map((name) => [name, { type: 'string' }]));
const { leak, ...given } = { ...DEFAULTS, ...parseArgs({ options }).values };
const [seed, first] = ['seed', 'first'].map((name) => wholeNumber(name, given[name]));
const [rounds, overlap, patience] = ['rounds', 'overlap', 'patience'].map((name) => wholeNumber(name, given[name], 1));
if (leak !== undefined && !Object.hasOwn(LEAKS, leak)) {
  throw new Error(`--leak must be one of ${Object.keys(LEAKS).join(', ')}. Received "${leak}".`);
}

const totals = { processes: 0, zombies: 0, sockets: 0, descriptors: 0, calls: 0, errors: 0 };
const events = {};
const clearings = [];
const playing = new Set();
process.on('exit', () => {
  for (const round of playing) round.destroy();
});
for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.on(signal, () => process.exit(1));

async function play(index) {
  const round = new Round(randomFor(seed, index), { leak, patience });
  playing.add(round);
  const { counts, errors, clearedMs } = await round.play();
  playing.delete(round);
  const found = { ...counts, errors: errors.length };
  for (const [name, count] of Object.entries(found)) totals[name] += Math.abs(count);
  const story = [...round.log, `end by ${round.ending}`];
  for (const event of story) events[event] = (events[event] ?? 0) + 1;
  if (clearings.push(clearedMs) % 100 === 0) console.log(`${clearings.length} rounds played`);
  if (isClear(found)) return;
  console.log(`Round ${index} (${round.scene}: ${story.join(', ')}) left ${JSON.stringify(found)}`);
  if (round.stuck) console.log(round.stuck);
  for (const error of new Set(errors)) console.log(error);
  console.log(`Its plan again: npm run chaos -- --seed ${seed} --first ${index} --rounds 1`);
}

const descriptors = () => readdirSync('/dev/fd').length;

console.log(`Seed ${seed}, ${rounds} rounds, ${overlap} at a time`);
// Node opens a spare descriptor along with its first stream, and one for a terminal.
await once(spawn('true'), 'close');
void process.stderr;
const baseline = descriptors();
const start = performance.now();
let next = first;
const lane = async () => {
  while (next < first + rounds) await play(next++);
};
await Promise.all(Array.from({ length: overlap }, lane));
for (const end = performance.now() + patience; descriptors() > baseline && performance.now() < end; ) await sleep(20);
totals.descriptors += Math.max(0, descriptors() - baseline);

const list = (counts) => Object.entries(counts).map(([name, count]) => `${name} ${count}`);
const late = clearings.filter((ms) => ms > 1000).length;
console.log(`Done in ${Math.round((performance.now() - start) / 1000)} s: ${list(events).sort().join(', ')}`);
console.log(`Slowest clean-up after a parent's end: ${Math.round(Math.max(...clearings))} ms. Over 1 s: ${late}`);
console.log(`Left: ${list(totals).join(', ')}`);
process.exit(isClear(totals) ? 0 : 1);
