import assert from 'node:assert/strict';
import { writeFileSync } from 'node:fs';
import { join, relative } from 'node:path';
import { test } from 'node:test';
import { pathToFileURL } from 'node:url';
import { configure, run, spawn } from 'forkline';
import { startNode, tempFolder } from '../support/processes.js';
import { tidyAfterEach } from '../support/tidy.js';

const { keep, objectOf } = tidyAfterEach();
const code = 'ERR_INVALID_OPTION';

function setVariable(t, name, value) {
  process.env[name] = value;
  t.after(() => delete process.env[name]);
}

function setDefaults(t, defaults) {
  configure(defaults);
  t.after(() => configure(Object.fromEntries(Object.keys(defaults).map((name) => [name, undefined]))));
}

/** Whether a second call waits for the first to finish. */
async function isThreadsafe(options) {
  const source = {
    running: 0,
    async enter() {
      const others = this.running++;
      await new Promise((resolve) => setTimeout(resolve, 0));
      this.running--;
      return others;
    },
  };
  const worker = await keep(spawn(source, options));
  const others = await Promise.all(Array.from({ length: 50 }, () => worker.object.enter()));
  return others.every((count) => count === 0);
}

test('an unknown option is refused by name, with those that there are', async () => {
  await assert.rejects(spawn(Map, { psName: 'a' }), { code, message: /spawn\(\) has no option "psName".* psname/ });
  await assert.rejects(spawn(Map, { toString: 1 }), { code, message: /no option "toString"/ });
  await assert.rejects(spawn(Map, [1]), { code, message: /options of spawn\(\) must be an object/ });
  assert.throws(() => configure({ args: [] }), { code, message: /configure\(\) has no option "args"/ });
  assert.throws(() => configure(), { code, message: /must be an object/ });
});

test('a bad value is refused by name', async () => {
  const bad = {
    args: ['a', null],
    export: [1, ''],
    init: ['a'],
    from: [1, new URL('data:,'), 'file:///a%2Fb.js'],
    psname: ['', 'a\0b'],
    onExit: [{}],
    threadsafe: ['yes'],
    dumped: [1],
    socket: [true, ''],
    socketCreationAttempts: [0, 1.5],
    debug: ['1'],
    env: [[], { A: 1 }, { 'A=B': 'c' }, new Map([['A', 'b']])],
    cwd: [1, '/no/such/folder', import.meta.filename, join(import.meta.filename, 'below')],
    execArgv: ['--expose-gc', [1], ['expose-gc']],
    stdio: ['ipc'],
    maxHeapMb: [0, '64'],
    signal: [new AbortController()],
    startTimeout: [-1, NaN, 2 ** 31],
    grace: ['5s'],
    maxMessageBytes: [1],
  };
  for (const [name, values] of Object.entries(bad)) {
    for (const value of values) {
      await assert.rejects(keep(spawn(Map, { [name]: value })), { code, message: new RegExp(`"${name}".* must be`) });
    }
  }
});

test('a refusal shows the value, unless it may hold a secret', async () => {
  await assert.rejects(spawn(Map, { grace: '5s' }), { message: /Received '5s'/ });
  await assert.rejects(spawn(Map, { env: { KEY: 'hunter2', N: 1 } }), ({ message }) => !message.includes('hunter2'));
});

test('the call wins over configure, which wins over the environment', async (t) => {
  assert.equal(await isThreadsafe(), false);
  setVariable(t, 'FORKLINE_THREADSAFE', '1');
  assert.equal(await isThreadsafe(), true);
  setDefaults(t, { threadsafe: false });
  assert.equal(await isThreadsafe({ threadsafe: undefined }), false);
  assert.equal(await isThreadsafe({ threadsafe: true }), true);
  configure({ threadsafe: undefined });
  assert.equal(await isThreadsafe(), true);
});

test('0, false and empty turn a variable off', async (t) => {
  for (const value of ['0', 'false', '']) {
    setVariable(t, 'FORKLINE_THREADSAFE', value);
    assert.equal(await isThreadsafe(), false);
  }
});

test('a bad variable is refused by name, unless an option overrides it', async (t) => {
  setVariable(t, 'FORKLINE_SOCKET_CREATION_ATTEMPTS', 'many');
  await assert.rejects(spawn(Map), { code, message: /FORKLINE_SOCKET_CREATION_ATTEMPTS.*'many'/ });
  assert.equal(await (await objectOf(spawn(Map, { socketCreationAttempts: 1 }))).size, 0);
});

test('calls of configure add up, and a refused one changes nothing', async (t) => {
  setDefaults(t, { psname: 'configured' });
  setDefaults(t, { socket: false });
  assert.throws(() => configure({ psname: 'other', grace: -1 }), { code });
  const { psname, socket } = await keep(spawn(Map));
  assert.deepEqual({ psname, socket }, { psname: 'configured', socket: '' });
});

test("env adds to the parent's and to that of configure, and undefined removes", async (t) => {
  for (const name of ['FL_KEPT', 'FL_GONE']) setVariable(t, name, 'parent');
  setDefaults(t, { env: { FL_DEFAULT: 'configure', FL_OWN: 'configure' } });
  const read = () => Object.fromEntries(Object.entries(process.env).filter(([name]) => name.startsWith('FL_')));
  const seen = await run(read, { env: { FL_OWN: 'call', FL_GONE: undefined } });
  assert.deepEqual(seen, { FL_KEPT: 'parent', FL_DEFAULT: 'configure', FL_OWN: 'call' });
  assert.equal(await run(() => process.env.FL_KEPT, { env: process.env }), 'parent');
});

test('cwd moves the child, and not what its imports resolve from', async (t) => {
  const folder = tempFolder(t);
  const task = () => [process.cwd(), require('../support/modules/legacy.cjs').double(1)];
  for (const cwd of [folder, pathToFileURL(folder), relative('.', folder)]) {
    assert.deepEqual(await run(task, { cwd }), [folder, 2]);
  }
  assert.deepEqual(await run(task), [process.cwd(), 2]);
});

test('execArgv reaches Node, and a flag that it refuses rejects', async () => {
  assert.equal(await run(() => typeof gc, { execArgv: ['--expose-gc'] }), 'function');
  const options = { execArgv: ['--no-such-flag'], stdio: 'ignore' };
  await assert.rejects(spawn(Map, options), { code: 'ERR_WORKER_EXITED', exitCode: 9 });
});

test('a child dies past maxHeapMb', async () => {
  const fill = () => Array.from({ length: 100 }, () => new Array(131_072).fill(0.5)).length;
  assert.equal(await run(fill, { maxHeapMb: 512 }), 100);
  await assert.rejects(run(fill, { maxHeapMb: 32, stdio: 'ignore' }), { code: 'ERR_WORKER_EXITED' });
});

test('debug, FORKLINE_DEBUG and NODE_DEBUG trace the life cycle', async (t) => {
  const stderrOf = async (options, env) => {
    const script = `require('forkline').spawn(Map, ${JSON.stringify(options)}).then((worker) => worker.shutdown())`;
    const ended = await startNode(t, ['-e', script], { env }).ended;
    assert.equal(ended.code, 0, ended.stderr);
    return ended.stderr;
  };
  const trace = /^FORKLINE \d+: child \d+ launched\n.*ready.*\n.*shutting down\n.*exited with code 0\n$/;
  assert.match(await stderrOf({ debug: true }), trace);
  assert.match(await stderrOf({}, { FORKLINE_DEBUG: '1' }), trace);
  assert.match(await stderrOf({}, { NODE_DEBUG: 'forkline' }), trace);
  assert.equal(await stderrOf({ debug: false }, { FORKLINE_DEBUG: '1' }), '');
});

test("a child runs the parent's preloads, and not its -e script", async (t) => {
  const preload = join(tempFolder(t), 'preload.cjs');
  writeFileSync(preload, 'globalThis.preloaded = true');
  const script = `require('forkline').run(() => [preloaded, process.execArgv]).then(JSON.stringify).then(console.log)`;
  const { stdout } = await startNode(t, ['-r', preload, '-e', script]).ended;
  assert.deepEqual(JSON.parse(stdout), [true, ['-r', preload]]);
});
