import assert from 'node:assert/strict';
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { test } from 'node:test';
import { pathToFileURL } from 'node:url';
import { connect, pool, set, spawn, withOptions } from 'forkline';
import { programFor } from '../support/parents.js';
import { startNode, tempFolder } from '../support/processes.js';
import { connectionOf } from '../support/tables.js';
import { tidyAfterEach } from '../support/tidy.js';
import { until } from '../support/wait.js';

const { keep, objectOf } = tidyAfterEach();
const threaded = new URL('./modules/threaded.js', import.meta.url);

/** Two calls that can end only if they run at the same time. */
function meet(t, one, other = one) {
  const folder = tempFolder(t);
  return Promise.all([one.meet(`${folder}/a`, `${folder}/b`), other.meet(`${folder}/b`, `${folder}/a`)]);
}

function moduleWith(t, text) {
  const path = `${tempFolder(t)}/module.mjs`;
  writeFileSync(path, text);
  return path;
}

test('calls run in parallel behind one pid and one socket', async (t) => {
  const worker = await keep(spawn(threaded, { threads: 2 }));
  const client = await connect(worker.uri);
  const [a, b] = await meet(t, worker.object, client.object).finally(() => client.close());
  assert.deepEqual([a.pid, b.pid], [worker.pid, worker.pid]);
  assert.notEqual(a.threadId, b.threadId);
});

test('the child answers while every thread is busy, and a timeout costs only its thread', async (t) => {
  const folder = tempFolder(t);
  const { object, pid } = await keep(spawn(threaded, { threads: 2 }));
  const bystander = object.meet(`${folder}/a`, `${folder}/b`);
  const spinning = withOptions(object, { timeout: 300 }).spin();
  assert.equal((await connectionOf(object).ping()).running, 2);
  await assert.rejects(spinning, { code: 'ERR_TIMEOUT' });
  const successor = await object.meet(`${folder}/b`, `${folder}/a`);
  assert.deepEqual([successor.pid, (await bystander).pid], [pid, pid]);
});

test('a call that times out in the queue never runs', async (t) => {
  const folder = tempFolder(t);
  const object = await objectOf(spawn(threaded, { threads: 1 }));
  const first = object.meet(`${folder}/a`, `${folder}/b`);
  await assert.rejects(withOptions(object, { timeout: 10 }).meet(`${folder}/c`, folder), { code: 'ERR_TIMEOUT' });
  await connectionOf(object).ping();
  writeFileSync(`${folder}/b`, '');
  await Promise.all([first, object.echo(1)]);
  assert.equal(existsSync(`${folder}/c`), false);
});

test('values are exact copies, and errors are whole', async () => {
  const object = await objectOf(spawn(threaded, { threads: 1 }));
  const value = [-0, '\ud800', Buffer.from('ab'), Buffer.alloc(100_000, 1), new URL('file:///a'), new Map([[1n, /a/]])];
  assert.deepEqual(await object.echo(value), value);
  const whole = { name: 'RangeError', code: 'E_FAR', at: [1n], cause: new TypeError('inner') };
  await assert.rejects(object.fail(), { ...whole, stack: /threaded\.js.*threads\.test\.js/s });
  await assert.rejects(
    object.echo(() => {}),
    { code: 'ERR_UNSENDABLE' },
  );
  await assert.rejects(object.giveFunction(), { code: 'ERR_UNSENDABLE' });
  await assert.rejects(object.missing(), { code: 'ERR_NO_SUCH_MEMBER' });
  await assert.rejects(set(object, 'echo', 1), { code: 'ERR_INVALID_OPTION' });
});

test('a thread that exits or throws in a timer fails its own call, and is replaced', async (t) => {
  const object = await objectOf(spawn(threaded, { threads: 2 }));
  const ended = { code: 'ERR_WORKER_EXITED' };
  const exits = [1, 2, 3].map((code) =>
    assert.rejects(object.exit(code), { ...ended, method: 'exit', message: new RegExp(`code ${code}`) }),
  );
  assert.equal(await object.echo(1), 1);
  await Promise.all(exits);
  await assert.rejects(object.throwInTimer(), { ...ended, message: /too far/ });
  const [a, b] = await meet(t, object);
  assert.notEqual(a.threadId, b.threadId);
});

test('a module that cannot load rejects the start', async (t) => {
  const start = (text) => spawn(moduleWith(t, text), { threads: 2, stdio: 'ignore' });
  await assert.rejects(start('throw new RangeError("no")'), { name: 'RangeError', message: 'no' });
  await assert.rejects(start('export {'), SyntaxError);
  await assert.rejects(start('process.exit(4)'), /code 4/);
  await assert.rejects(spawn(`${tempFolder(t)}/none.js`, { threads: 1 }), { code: 'ERR_MODULE_NOT_FOUND' });
  await assert.rejects(
    spawn(() => ({}), { threads: 1 }),
    { code: 'ERR_INVALID_OPTION' },
  );
});

test('a thread that crashes between calls is reported, and the next call works', async (t) => {
  const text =
    'export const one = () => 1; export const arm = () => void setTimeout(() => { throw new Error("late") }, 20)';
  const worker = await keep(spawn(moduleWith(t, text), { threads: 1, stdio: 'pipe' }));
  let printed = '';
  worker.stderr.on('data', (chunk) => (printed += chunk));
  await worker.object.arm();
  await until(() => printed.includes('late'), 'the report');
  assert.equal(await worker.object.one(), 1);
});

test('each thread constructs the export, and disposes of it at shutdown', async (t) => {
  const log = `${tempFolder(t)}/log`;
  const worker = await spawn(threaded, { threads: 2, export: 'Resource', args: [log] });
  assert.deepEqual(await worker.shutdown(), { code: 0, signal: null });
  assert.equal(readFileSync(log, 'utf8'), 'closed closed ');
});

test("a pool's map runs on threads", async () => {
  const echoes = await keep(pool(threaded, { size: 1, threads: 2, concurrency: 2 }));
  const results = [];
  for await (const result of echoes.map('echo', Array(100).keys())) results.push(result);
  assert.deepEqual(results, [...Array(100).keys()]);
});

test('a TypeScript module loads under --import tsx', async (t) => {
  const main = async ({ spawn, say }, url) => say(await (await spawn(new URL(url), { threads: 1 })).object.double(21));
  const program = programFor(main, [new URL('./modules/typed.ts', import.meta.url)]);
  const { stdout, stderr } = await startNode(t, ['--import', 'tsx', ...program], { env: { TMPDIR: tempFolder(t) } })
    .ended;
  assert.equal(stdout, '42\n', stderr);
});

test('tinypool is loaded only for threads', async (t) => {
  const hook = moduleWith(
    t,
    'export const resolve = (name, context, next) => name === "tinypool" ? Promise.reject(new Error("wanted")) : next(name, context)',
  );
  const preload = moduleWith(t, `(await import('node:module')).register(${JSON.stringify(pathToFileURL(hook))})`);
  const main = async ({ spawn, say }, url) => {
    say(await (await spawn(new URL(url))).object.echo(1));
    say(await spawn(new URL(url), { threads: 1 }).catch((error) => error.message));
  };
  const { stdout, stderr } = await startNode(t, [
    '--import',
    `${pathToFileURL(preload)}`,
    ...programFor(main, [threaded]),
  ]).ended;
  assert.equal(stdout, '1\n"wanted"\n', stderr);
});
