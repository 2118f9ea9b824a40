import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { readFileSync, writeFileSync } from 'node:fs';
import { test } from 'node:test';
import { pool, run, runSync, spawn, sync, withOptions } from 'forkline';
import { reaped } from '../pool/support.js';
import { ROOT, startNode, tempFolder } from '../support/processes.js';
import { tidyAfterEach } from '../support/tidy.js';
import { until } from '../support/wait.js';

const { keep } = tidyAfterEach();
const STUCK = new URL('./modules/stuck.js', import.meta.url);
const RUNAWAY = `${'a'.repeat(60)}!`;
const IN_VALIDATE = /at (Module\.)?validate \(file:.*\/stuck\.js:4:\d+\)/;
const failure = (promise) => promise.then(assert.fail, (error) => error);
const hastily = (object) => withOptions(object, { timeout: 300 });

test("a pool's timeout in a runaway regular expression names the worker, function, file and line", async () => {
  const workers = await keep(pool(STUCK, { size: 1, name: 'forms', diagnostics: true }));
  const [pid] = workers.pids;
  const error = await failure(hastily(workers.object).validate(RUNAWAY));
  assert.deepEqual([error.code, error.pid, error.reason], ['ERR_TIMEOUT', pid, 'timeout']);
  assert.match(error.workerStack, IN_VALIDATE);
  assert.doesNotMatch(error.workerStack, /forkline[-:]/);
  assert.match(error.message, new RegExp(`worker ${pid} of "forms".*${IN_VALIDATE.source}`));
  await reaped(pid);
  assert.notEqual(await workers.object.pid(), pid);
});

test('the lines of a factory are those of its own file', async () => {
  const line = Number(/:(\d+):\d+\)?$/.exec(new Error().stack.split('\n')[1])[1]);
  const factory = () => ({
    matches: (text) => /^(a+)+$/.test(text),
  });
  const { object } = await keep(pool(factory, { size: 1, diagnostics: true }));
  const { workerStack } = await failure(hastily(object).matches(RUNAWAY));
  assert.match(workerStack, new RegExp(`matches \\(.*stacks\\.test\\.js:${line + 2}:\\d+\\)`));
});

test('the lines of TypeScript are those that were written', async (t) => {
  const file = `${tempFolder(t)}/main.mts`;
  const lines = [
    `import { pool } from '${ROOT}dist/index.js';`,
    'interface Padding {\n  a: 1;\n}',
    'function check(text: string): boolean {\n  return /^(a+)+$/.test(text);\n}',
    'const { object } = await pool(() => ({ check }), { diagnostics: true, timeout: 500 });',
    `console.log(await object.check('${RUNAWAY}').catch((error) => error.workerStack));`,
  ];
  writeFileSync(file, lines.join('\n'));
  const { stdout, stderr } = await startNode(t, ['--import', 'tsx', file], { env: { TMPDIR: tempFolder(t) } }).ended;
  assert.match(stdout, /check \(.*main\.mts:6:\d+\)/, stderr);
});

test('a source map in a file of its own is followed too', async (t) => {
  const folder = tempFolder(t);
  writeFileSync(
    `${folder}/check.ts`,
    'type Padding = 1;\n\nexport function check(text: string) {\n  return /^(a+)+$/.test(text);\n}',
  );
  execFileSync(
    `${ROOT}node_modules/.bin/esbuild`,
    ['check.ts', '--format=cjs', '--sourcemap', '--outfile=out/check.cjs'],
    { cwd: folder, stdio: 'ignore' },
  );
  const options = { size: 1, diagnostics: true, execArgv: ['--enable-source-maps'] };
  const { object } = await keep(pool(`${folder}/out/check.cjs`, options));
  const { workerStack } = await failure(hastily(object).check(RUNAWAY));
  assert.match(workerStack, new RegExp(`^    at check \\(file://${folder}/check\\.ts:4:`));
});

test('a child in native code is still killed, and the error says that there is no stack', async () => {
  const workers = await keep(pool(STUCK, { size: 1, diagnostics: true }));
  const [pid] = workers.pids;
  const error = await failure(hastily(workers.object).inNativeCode());
  assert.deepEqual([error.code, 'workerStack' in error], ['ERR_TIMEOUT', false]);
  assert.match(error.message, /There is no stack/);
  await reaped(pid);
});

test('with threads, the stack is that of the thread that is stuck', async () => {
  const { object } = await keep(pool(STUCK, { size: 1, threads: 2, diagnostics: true }));
  const { message, workerStack } = await failure(hastily(object).validate(RUNAWAY));
  for (const text of [message, workerStack]) assert.match(text, IN_VALIDATE);
});

test('asking does not disturb real work, and an idle worker always answers', async () => {
  const source = async () => {
    const { marked } = await import('marked');
    const text = readFileSync(`${ROOT}docs/production.md`, 'utf8');
    return { differences: (rounds) => new Set(Array.from({ length: rounds }, () => marked.parse(text))).size - 1 };
  };
  const worker = await keep(spawn(source, { diagnostics: true, execArgv: ['--enable-source-maps'] }));
  let differences;
  void worker.object.differences(200).then((count) => (differences = count));
  const stacks = [];
  while (differences === undefined) stacks.push(await worker.stack());
  assert.deepEqual([differences, stacks.some((stack) => stack.includes('marked'))], [0, true]);
  for (let count = 0; count < 100; count++) assert.match(await worker.stack(), /no JavaScript is running/);
});

test('a call that only waits is said to', async () => {
  const { object } = await keep(pool(STUCK, { size: 1, diagnostics: true }));
  assert.match((await failure(hastily(object).waitForEver())).message, /running no JavaScript/);
});

test('run, runSync, a sync call on a lease and a health check give the stack too', async () => {
  const options = { args: [RUNAWAY], diagnostics: true, timeout: 1500 };
  const running = failure(run(STUCK, options));
  assert.throws(() => runSync(STUCK, options), { reason: 'timeout', workerStack: IN_VALIDATE });
  assert.match((await running).workerStack, IN_VALIDATE);

  const lease = await (await keep(pool(STUCK, { size: 1, diagnostics: true, timeout: 300 }))).lease();
  assert.throws(() => sync(lease.object).validate(RUNAWAY), { pid: lease.pid, workerStack: IN_VALIDATE });
  await reaped(lease.pid);

  const worker = await keep(spawn(STUCK, { diagnostics: true, healthCheck: { interval: 10, timeout: 500 } }));
  await assert.rejects(worker.object.validate(RUNAWAY), {
    pid: worker.pid,
    reason: 'health',
    workerStack: IN_VALIDATE,
  });
});

test('a worker can be asked again and again while it spins, and goes on afterwards', async () => {
  const workers = await keep(pool(STUCK, { size: 1, diagnostics: true, grace: 0 }));
  const [pid] = workers.pids;
  assert.match(await workers.stack(pid), /no JavaScript is running/);
  assert.equal(await workers.object.pid(), pid);
  workers.object.spin().catch(() => {});
  await until(async () => /spin \(.*stuck\.js:[78]:/.test(await workers.stack(pid)), 'the loop');
  for (const stack of await Promise.all([workers.stack(pid), workers.stack(pid)])) assert.match(stack, /spin/);
  await assert.rejects(workers.stack(1), { code: 'ERR_INVALID_OPTION', message: /workers\(\) lists/ });
});

test('stack() says what is wrong without the option, and after the end', async () => {
  await assert.rejects((await keep(spawn(STUCK))).stack(), { code: 'ERR_INVALID_OPTION', message: /"diagnostics"/ });
  const worker = await keep(spawn(STUCK, { diagnostics: true }));
  assert.match(await worker.stack(), /no JavaScript/);
  assert.deepEqual(await worker.shutdown(), { code: 0, signal: null });
  await assert.rejects(worker.stack(), { code: 'ERR_SHUT_DOWN' });
});
