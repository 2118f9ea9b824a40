import assert from 'node:assert/strict';
import { mkdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { test } from 'node:test';
import { pathToFileURL } from 'node:url';
import { configure, connect, evaluate, pool, run, spawn, withOptions } from 'forkline';
import { runParent } from '../support/parents.js';
import { ROOT, startNode, tempFolder } from '../support/processes.js';
import { tidyAfterEach } from '../support/tidy.js';
import { request } from './modules/request.js';

const { keep, objectOf } = tidyAfterEach();
const DENIED = { code: 'ERR_ACCESS_DENIED' };
const PERMISSION = process.allowedNodeEnvironmentFlags.has('--permission')
  ? '--permission'
  : '--experimental-permission';
const HAS_INSPECTOR = process.allowedNodeEnvironmentFlags.has('--allow-inspector');
const PLUGIN = `
  export const read = (path) => fs.readFileSync(path, 'utf8');
  export const write = (path) => { fs.mkdirSync(path + '/deep', { recursive: true }); fs.writeFileSync(path + '/deep/file', ''); };
  export const start = () => String(execFileSync('echo', ['started']));
  export const thread = () => void new Worker('', { eval: true });
  export const cwd = () => process.cwd();
  export const crash = () => new Promise(() => setImmediate(() => { throw new Error('careless'); }));
  export function spin() { for (;;); }
  import { execFileSync } from 'node:child_process';
  import fs from 'node:fs';
  import { Worker } from 'node:worker_threads';`;

function site(t) {
  const home = tempFolder(t);
  const files = {
    'package.json': '{ "type": "module" }',
    'plugins/plugin.js': PLUGIN,
    'plugins/plugin.js.secret': 'secret',
    'plugins/other.cjs': 'exports.answer = () => 42;',
    'node_modules/named/package.json': '{ "exports": "./main.js" }',
    'node_modules/named/main.js': 'exports.answer = () => 42;',
    'data/given': 'given',
    'data/inner/given': 'inner',
    'data-private/secret': 'secret',
    secret: 'secret',
  };
  for (const [name, text] of Object.entries(files)) {
    mkdirSync(dirname(join(home, name)), { recursive: true });
    writeFileSync(join(home, name), text);
  }
  return { home, at: (name) => join(home, name), plugin: join(home, 'plugins/plugin.js') };
}

test('a confined plugin reads, writes and spawns only what it was given, and says nothing on its own', async (t) => {
  const { home, at, plugin } = site(t);
  const permissions = { read: [at('data'), at('data/inner')], write: [pathToFileURL(at('out'))] };
  const worker = await keep(spawn(plugin, { permissions, cwd: home, stdio: 'pipe' }));
  const { object } = worker;
  assert.deepEqual([await object.read(at('data/given')), await object.read('data/inner/given')], ['given', 'inner']);
  await object.write(at('out'));
  assert.equal(await object.cwd(), home);
  for (const name of [
    'secret',
    'data/../secret',
    'data-private/secret',
    'plugins/plugin.js.secret',
    'plugins/other.cjs',
  ])
    await assert.rejects(object.read(`${home}/${name}`), DENIED, name);
  for (const name of ['data', 'outside', 'plugins']) await assert.rejects(object.write(at(name)), DENIED, name);
  await assert.rejects(object.read('/'), DENIED);
  await assert.rejects(object.start(), DENIED);
  await assert.rejects(object.thread(), DENIED);

  const client = await connect(worker.uri);
  assert.equal(await client.object.cwd(), home);
  await client.close();
  assert.deepEqual(await worker.shutdown(), { code: 0, signal: null });
  assert.deepEqual(await worker.stderr.toArray(), []);
});

test('spawn, single files and links can be given', async (t) => {
  const { at, plugin } = site(t);
  symlinkSync(at('data'), at('link'));
  const object = await objectOf(spawn(plugin, { permissions: { spawn: true, read: [at('secret'), at('link')] } }));
  const seen = [
    object.start(),
    object.read(at('secret')),
    object.read(at('link/given')),
    object.read(at('data/given')),
  ];
  assert.deepEqual(await Promise.all(seen), ['started\n', 'secret', 'given', 'given']);
});

test('files whose names start alike can all be given', async (t) => {
  const { at, plugin } = site(t);
  const read = ['log.1', 'log.2', 'log.3', 'log.12', 'log.'].map(at);
  for (const path of read) writeFileSync(path, 'given');
  const { object } = await keep(spawn(plugin, { permissions: { read } }));
  for (const path of read) assert.equal(await object.read(path), 'given');
});

test('every form of source starts with no permissions at all', async (t) => {
  const { at } = site(t);
  const options = { permissions: {}, from: at('main.js') };
  const number = 42;
  const starts = [
    spawn('./plugins/other.cjs', options),
    spawn('named', options),
    spawn(at('plugins/other.cjs'), { ...options, threads: 1 }),
    spawn(() => ({ answer: () => request.getStore() ?? number }), { permissions: {}, context: request }),
    pool(at('plugins/other.cjs'), { ...options, recycle: { calls: 1 }, maxHeapMb: 64 }),
  ];
  for (const object of await Promise.all(starts.map(objectOf))) {
    assert.equal(await object.answer(), 42);
    assert.equal(await evaluate(object, (plugin) => plugin.answer()), 42);
  }
  const importing = run((path) => import(path), { args: [at('plugins/other.cjs')], permissions: {} });
  await assert.rejects(importing, { ...DENIED, message: /may not read .*other\.cjs.*"permissions\.read"/ });
  assert.equal(await run(() => join('a', 'b'), { permissions: {} }), 'a/b');
});

test("a confined child's crash is reported, and so is its stack where Node allows that", async (t) => {
  const { plugin } = site(t);
  const warnings = [];
  process.on('warning', ({ message }) => warnings.push(message));
  const { object } = await keep(pool(plugin, { size: 1, permissions: {}, diagnostics: true, stdio: 'ignore' }));
  await assert.rejects(object.crash(), { reason: 'crash', message: /Uncaught: careless/ });
  const timingOut = withOptions(object, { timeout: 300 }).spin();
  await assert.rejects(timingOut, { message: HAS_INSPECTOR ? /at (Module\.)?spin/ : /There is no stack/ });
  assert.equal(
    warnings.filter((message) => /"diagnostics" gives no stacks/.test(message)).length,
    HAS_INSPECTOR ? 0 : 1,
  );
  if (!HAS_INSPECTOR)
    await assert.rejects(spawn(plugin, { permissions: {}, inspect: true }), { code: 'ERR_UNSUPPORTED' });
});

test("the parent's loaders and its own permissions are not passed on", async (t) => {
  const { at, plugin } = site(t);
  const program = `
    import { spawn } from 'forkline';
    const { object } = await spawn(${JSON.stringify(plugin)}, { permissions: {} });
    for (const call of [object.read(${JSON.stringify(at('secret'))}), object.start()]) call.catch((error) => console.log(error.code));`;
  const wide = [PERMISSION, '--allow-fs-read=*', '--allow-fs-write=*', '--allow-child-process'];
  if (process.allowedNodeEnvironmentFlags.has('--allow-net')) wide.push('--allow-net');
  for (const flags of [['--import', 'tsx'], wide]) {
    const { stdout, stderr } = await startNode(t, [...flags, '--input-type=module', '-e', program]).ended;
    assert.equal(stdout, 'ERR_ACCESS_DENIED\n'.repeat(2), stderr);
  }
});

test('a child that is confined by its flags need not be able to read its working folder', async (t) => {
  const cwd = tempFolder(t);
  const execArgv = [PERMISSION, '--no-warnings', `--allow-fs-read=${ROOT}dist/*`];
  assert.equal(await run(() => process.cwd(), { cwd, execArgv }), cwd);
});

test('with inheritEnv: false the child has only its own variables, also where spares are kept', async (t) => {
  const { said } = await runParent(
    t,
    async ({ configure, run, say }) => {
      configure({ spares: 1 });
      const look = () => [Object.keys(process.env).sort(), process.argv.slice(2)];
      say(await run(look, { inheritEnv: false, env: { GIVEN: '1' }, argv: ['--flag', '', 'two words'] }));
    },
    { env: { SECRET: 'secret' } },
  );
  const [[names, argv]] = said;
  // macOS gives every process a variable that starts with two underscores.
  assert.deepEqual(
    names.filter((name) => !name.startsWith('__')),
    ['FORKLINE_DEPTH', 'GIVEN'],
  );
  assert.deepEqual(argv, ['--flag', '', 'two words']);
});

test('a bad option is refused by name', async () => {
  const cases = [
    [{ permissions: true }, /"permissions"/],
    [{ permissions: { reed: [] } }, /no option "permissions\.reed"/],
    [{ permissions: { read: '/tmp' } }, /"permissions\.read" .* an array/],
    [{ permissions: { write: [''] } }, /"permissions\.write"/],
    [{ permissions: { spawn: 'yes' } }, /"permissions\.spawn"/],
    [{ inheritEnv: 0 }, /"inheritEnv"/],
    [{ argv: [1] }, /"argv"/],
    [{ name: '' }, /"name"/],
    [{ context: { capture() {} } }, /"context"/],
    [{ context: [request, undefined] }, /"context"/],
    [{ diagnostics: 1 }, /"diagnostics"/],
    [{ inspect: 9229 }, /"inspect"/],
    [{ holdStreams: 'yes' }, /"holdStreams"/],
  ];
  for (const [options, message] of cases)
    await assert.rejects(pool('node:path', options), { code: 'ERR_INVALID_OPTION', message });
  assert.throws(() => configure({ context: request }), /no option "context"/);
});
