// Runs the tests whose paths contain one of the arguments, or all but the long ones. `!word` leaves some out. Needs a build.
// *.test.js uses the built package as a user does. *.test.ts reaches into src/, and runs under tsx.
// With --windows they run under Wine. With --pipe-thread, the tests of sync calls run here with the pipes of Windows.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readdirSync, readFileSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import { fileURLToPath } from 'node:url';
import { onExit } from 'signal-exit';
import { runsOnWindows, skippedIn } from '../test/windows/skipped.js';
import { startNats } from './nats-server.js';
import { startWine } from './wine.js';

process.chdir(fileURLToPath(new URL('..', import.meta.url)));
/** These run the packed package under other people's tools, which is slow, so they run only with --hosts. */
const HOSTS = /^test\/(hosts|toolchains)\//;
/** These take over a third of the processor time, so they run with --long or when an argument picks them. */
const LONG = [
  // Faults and load, kept up for many seconds.
  /-(faults|failures|safety)\.test/,
  /^test\/(chaos|fuzz|sharing\/lifetime|space\/contention)/,
  // Other people's code, in bulk.
  /^test\/(libraries|samples|source\/scopes)/,
];
const [hosts, long, windows, pipeThread] = ['--hosts', '--long', '--windows', '--pipe-thread'].map((flag) =>
  process.argv.includes(flag),
);
const filters = process.argv.slice(2).filter((word) => !/^(--|!)/.test(word));
const leftOut = process.argv.filter((word) => word.startsWith('!')).map((word) => word.slice(1));
const makesSyncCalls = (path) => /\b(sync|spawnSync|runSync)\b[^;]*from 'forkline'/.test(readFileSync(path, 'utf8'));
const isWanted = (path) => windows || pipeThread || LONG.some((pattern) => pattern.test(path)) === long;
const filesIn = (folder) =>
  readdirSync(folder, { withFileTypes: true })
    .filter(({ name }) => name !== 'node_modules')
    .flatMap((entry) => (entry.isDirectory() ? filesIn(`${folder}/${entry.name}`) : `${folder}/${entry.name}`));
const files = filesIn('test')
  .filter((path) => /\.test\.[jt]s$/.test(path) && HOSTS.test(path) === hosts)
  .filter((path) => (windows ? runsOnWindows(path) : !path.startsWith('test/windows/')))
  // Those pipes carry no descriptors.
  .filter((path) => !pipeThread || (makesSyncCalls(path) && !path.startsWith('test/sharing/')))
  .filter((path) => (filters.length > 0 ? filters.some((filter) => path.includes(filter)) : isWanted(path)))
  .filter((path) => !leftOut.some((word) => path.includes(word)))
  .sort();
if (files.length === 0) throw new Error(`No test file matches ${filters.join(' or ')}.`);

/** These mostly wait for leases and elections to run out, so they get lanes of their own beside the cores' lanes. */
const WAITING = /^test\/cluster\//;
const WAITING_LANES = 2;
/** These hold the lifeline to its one second, which takes a free core, so they run last and one at a time. */
const ALONE = /^test\/(lifeline\/|platform\/guardian|windows\/lifeline)/;

// Reading extra certificates slows every start of Node, and the tests start thousands. Only npm gets them.
const env = { ...process.env, NODE_EXTRA_CA_CERTS: undefined, CA_CERTS_FOR_NPM: process.env.NODE_EXTRA_CA_CERTS };
const totals = { pass: 0, fail: 0, cancelled: 0, skipped: 0 };
const failures = [];

if (pipeThread) env.FORKLINE_PIPE_THREAD = '1';
// The cluster's client under Wine talks to an engine that runs here.
const engine = windows ? await startNats() : undefined;
const node = windows ? startWine({ NATS_URL: engine.servers[0] }) : ownNode;

/**
 * Each file gets a session of its own. Linux divides the cores between sessions, and every worker leads one. So files that
 * shared a session would share one worker's time, and a busy file would make the others miss their timeouts.
 */
async function ownNode(args) {
  const detached = process.platform !== 'win32';
  const child = spawn(process.execPath, args, { env, detached, stdio: ['ignore', 'pipe', 'pipe'] });
  let output = '';
  for (const stream of [child.stdout, child.stderr]) stream.setEncoding('utf8').on('data', (text) => (output += text));
  // Ctrl-C does not reach another session.
  const unhook = onExit(() => process.kill(detached ? -child.pid : child.pid));
  const [code] = await once(child.once('exit', unhook), 'close');
  return { isOk: code === 0, output };
}

async function run(file) {
  const skipped = windows ? skippedIn(file) : [];
  const start = performance.now();
  const { isOk, output } = await node([
    ...(file.endsWith('.ts') ? ['--import', 'tsx'] : []),
    '--test',
    '--test-reporter=spec',
    // Under Wine a hung file must report its failures before wine.js kills it.
    `--test-timeout=${windows ? 240_000 : 600_000}`,
    ...skipped.map((words) => `--test-skip-pattern=${words.replace(/\W/g, '.')}`),
    file,
  ]);
  const counts = Object.fromEntries(
    [...output.matchAll(/ℹ (\w+) (\d+)/g)].map(([, name, count]) => [name, Number(count)]),
  );
  for (const name of Object.keys(totals)) totals[name] += counts[name] ?? 0;
  const seconds = ((performance.now() - start) / 1000).toFixed(1);
  console.log(`${isOk ? '✔' : '✖'} ${file}: ${counts.pass ?? 0} of ${counts.tests ?? 0} in ${seconds} s`);
  if (!isOk) failures.push(`\n${file}\n${output}`);
}

function lanes(count, queue) {
  return Array.from({ length: count }, async () => {
    while (queue.length > 0) await run(queue.shift());
  });
}

await Promise.all([
  ...lanes(
    WAITING_LANES,
    files.filter((file) => WAITING.test(file)),
  ),
  ...lanes(
    availableParallelism(),
    files.filter((file) => !WAITING.test(file) && !ALONE.test(file)),
  ),
]);
for (const file of files.filter((path) => ALONE.test(path))) await run(file);
await engine?.stop();
for (const failure of failures) console.log(failure);
const failed = Math.max(totals.fail + totals.cancelled, failures.length);
console.log(`\n${totals.pass} passed, ${failed} failed, ${totals.skipped} skipped`);
process.exitCode = failed > 0 ? 1 : 0;
