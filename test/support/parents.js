import { readdirSync } from 'node:fs';
import { defer } from './defer.js';
import { descendantsOf, kill, processTable, startNode, tempFolder } from './processes.js';
import { until } from './wait.js';

/** What the lifeline promises. */
export const PROMISED_MS = 1000;

const PRELUDE = `
  import { writeSync } from 'node:fs';
  import * as forkline from 'forkline';
  const say = (value) => void writeSync(1, JSON.stringify(value) + '\\n');
  const stay = () => void setTimeout(() => {}, 60_000);
  const subject = ${JSON.stringify(new URL('./subject.js', import.meta.url))};`;

/** The flags that run `main({ ...forkline, say, stay, subject }, ...args)` as a program. It travels as source text. */
export function programFor(main, args = []) {
  const call = `await (${main})({ ...forkline, say, stay, subject }, ...${JSON.stringify(args)});`;
  return ['--input-type=module', '-e', `${PRELUDE}\n${call}`];
}

/** Runs `main` in a parent with a temp folder of its own. `heard()` resolves to the next value that it says. */
export function startParent(t, main, { args, env, ...options } = {}) {
  const tmp = tempFolder(t);
  const parent = startNode(t, programFor(main, args), { env: { TMPDIR: tmp, TEMP: tmp, ...env }, ...options });
  return { ...parent, tmp, heard: async () => JSON.parse(await parent.line()) };
}

/** Runs `main` to its end, and adds all that it said. */
export async function runParent(t, main, options) {
  const { ended, tmp } = startParent(t, main, options);
  const result = await ended;
  const lines = result.stdout.split('\n').filter(Boolean);
  return { ...result, said: lines.map((line) => JSON.parse(line)), files: readdirSync(tmp) };
}

/** Notes what runs below a process. `gone()` fails unless all of it, and every file in `tmp`, goes in the promised time. */
export function watchFamily(t, { pid, tmp }) {
  const pids = descendantsOf(pid);
  let running = pids;
  const look = () => {
    const table = processTable();
    running = running.filter((pid) => table.some((row) => row.pid === pid && row.state !== 'Z'));
    return running;
  };
  defer(t, () => {
    for (const survivor of look()) kill(survivor);
  });
  const left = () => [...look(), ...(tmp ? readdirSync(tmp) : [])];
  const gone = () =>
    until(
      () => left().length === 0,
      () => `these to go: ${left()}`,
      PROMISED_MS,
    );
  return { pids, gone };
}
