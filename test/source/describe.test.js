import assert from 'node:assert/strict';
import { writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { test } from 'node:test';
import { fileURLToPath } from 'node:url';
import { run, spawn } from 'forkline';
import caller from '../support/modules/caller.cjs';
import { tempFolder } from '../support/processes.js';
import { tidyAfterEach } from '../support/tidy.js';

const { objectOf } = tidyAfterEach();
const COUNTER = new URL('../support/modules/counter.js', import.meta.url);
const LEGACY = '../support/modules/legacy.cjs';

function moduleFile(t, name, text) {
  const path = join(tempFolder(t), name);
  writeFileSync(path, text);
  return path;
}

test('a factory gets args and runs in the child', async () => {
  const factory = async (start, { step }) => ({ pid: process.pid, next: () => (start += step) });
  const object = await objectOf(spawn(factory, { args: [10, { step: 5 }] }));
  assert.deepEqual([await object.next(), await object.next()], [15, 20]);
  assert.notEqual(await object.pid, process.pid);
});

test('a factory can give a function, a string or a module', async () => {
  assert.equal(await (await objectOf(spawn(() => (number) => number + 1)))(1), 2);
  assert.equal(await (await objectOf(spawn(() => 'text'))).toUpperCase(), 'TEXT');
  assert.equal(await (await objectOf(spawn(() => import('node:path')))).join('a', 'b'), join('a', 'b'));
});

test('args are copied when spawn is called', async () => {
  const list = [1];
  const spawning = spawn((items) => ({ items }), { args: [list] });
  list.push(2);
  assert.deepEqual(await (await objectOf(spawning)).items, [1]);
});

test('a module is named by URL, by path or by specifier', async () => {
  for (const source of [COUNTER, COUNTER.href, fileURLToPath(COUNTER), '../support/modules/counter.js']) {
    assert.equal(await run(source, { args: [6, 7] }), 42);
  }
  assert.equal(await (await objectOf(spawn(COUNTER))).limits.max, 9);
  assert.equal(await (await objectOf(spawn('node:path'))).basename('/a/b'), 'b');
  assert.deepEqual(await run('msgpackr', { export: 'pack', args: [1] }), Buffer.from([1]));
});

test('export constructs a class, calls a function and serves anything else', async () => {
  assert.equal(await (await objectOf(spawn(COUNTER, { export: 'Counter', args: [40] }))).add(2), 42);
  assert.equal(await (await objectOf(spawn(COUNTER, { export: 'open', args: [1] }))).add(2), 3);
  assert.equal(await (await objectOf(spawn(COUNTER, { export: 'limits' }))).max, 9);
});

test('a CommonJS module shows all its exports', async () => {
  assert.equal(await (await objectOf(spawn(LEGACY))).double(4), 8);
  for (const name of ['Greeter', 'create']) {
    assert.equal(await (await objectOf(spawn(LEGACY, { export: name, args: ['you'] }))).greet(), 'hello you');
  }
});

test('the default of a CommonJS module is module.exports, or exports.default if compiled', async (t) => {
  assert.equal(await run(moduleFile(t, 'a.cjs', 'module.exports = () => 1')), 1);
  assert.equal(await run(moduleFile(t, 'b.cjs', 'exports.__esModule = true; exports.default = () => 2')), 2);
});

test('an ES module that re-exports a CommonJS default keeps its other exports', async () => {
  const object = await objectOf(spawn('../support/modules/wrapper.js'));
  assert.deepEqual([await object.extra(), await object.default.double(1)], ['extra', 2]);
});

test('init runs in the child before the first call, with every form', async () => {
  class Box {}
  const init = async (object) => {
    await new Promise(setImmediate);
    object.readyIn = process.pid;
  };
  for (const [source, options] of [[() => ({})], [Box], [new Box()], [COUNTER, { export: 'Counter' }]]) {
    const worker = await spawn(source, { ...options, init });
    assert.equal(await worker.object.readyIn, worker.pid);
    await worker.shutdown();
  }
});

test('init can be written as a method', async () => {
  const options = {
    async init(list) {
      list.push(1);
    },
  };
  assert.deepEqual(await run(() => [], options), [1]);
});

test('import(), require and import.meta work as in the calling file', async () => {
  const seen = await run(async () => ({
    imported: (await import('../support/modules/counter.js')).limits.max,
    required: require('../support/modules/legacy.cjs').double(2),
    meta: [import.meta.url, import.meta.dirname, import.meta.resolve('./a.js'), import.meta.resolve('fs')],
    text: 'import.meta.url',
  }));
  const meta = [import.meta.url, import.meta.dirname, import.meta.resolve('./a.js'), 'node:fs'];
  assert.deepEqual(seen, { imported: 9, required: 4, meta, text: 'import.meta.url' });
});

test('a CommonJS caller has require, import() and __filename', async () => {
  const file = join(import.meta.dirname, '../support/modules/caller.cjs');
  assert.deepEqual(await caller.report(), { required: 4, imported: 9, file });
});

test('from names the file, or the folder, that imports resolve from', async () => {
  for (const from of [COUNTER, COUNTER.href, fileURLToPath(COUNTER), new URL('.', COUNTER)]) {
    assert.equal(await run(() => require('./legacy.cjs').double(2), { from }), 4);
  }
  assert.equal(await run('./counter.js', { from: dirname(fileURLToPath(COUNTER)), args: [2, 3] }), 6);
});

test('a bound function and a built-in one can be the source', async () => {
  const times = (a, b) => a * b;
  assert.deepEqual([await run(times.bind(null, 6), { args: [7] }), await run(Math.max, { args: [1, 2] })], [42, 2]);
});

test('a wrong source is refused', async () => {
  for (const source of [undefined, null, 42, '', true, Symbol('s')]) {
    await assert.rejects(spawn(source), { code: 'ERR_INVALID_OPTION', message: /must be a factory, a class/ });
  }
  for (const source of [import('node:path'), await import('node:path')]) {
    await assert.rejects(spawn(source), { code: 'ERR_INVALID_OPTION', message: /\(\) => import/ });
  }
  await assert.rejects(spawn(new Intl.NumberFormat().format), { code: 'ERR_UNSENDABLE', message: /bound or native/ });
  await assert.rejects(
    spawn(() => {}),
    { code: 'ERR_INVALID_OPTION', message: /nothing to serve/ },
  );
  await assert.rejects(spawn(await objectOf(spawn({}))), { code: 'ERR_INVALID_OPTION', message: /proxy in "args"/ });
});

test('options that do not fit the form are refused', async () => {
  const code = 'ERR_INVALID_OPTION';
  await assert.rejects(spawn(Map, { export: 'a' }), { code, message: /"export": the source is not a module/ });
  await assert.rejects(spawn({}, { args: [1] }), { code, message: /"args": the object is already made/ });
  await assert.rejects(spawn(COUNTER, { args: [1] }), { code, message: /"args" without "export"/ });
  await assert.rejects(spawn(COUNTER, { export: 'limits', args: [1] }), { code, message: /"limits".*"args"/ });
  await assert.rejects(spawn(Map, { args: [{ cache: new WeakMap() }] }), { code: 'ERR_UNSENDABLE', message: /cache/ });
});

test('a module that cannot be loaded rejects with the original error', async (t) => {
  await assert.rejects(spawn('../support/modules/missing.js'), {
    code: 'ERR_MODULE_NOT_FOUND',
    message: /missing\.js/,
  });
  await assert.rejects(spawn(moduleFile(t, 'a.mjs', 'export const = 1')), SyntaxError);
  await assert.rejects(spawn(moduleFile(t, 'b.cjs', 'throw new RangeError("on load")')), new RangeError('on load'));
});

test('a missing export lists those that there are', async () => {
  const code = 'ERR_NO_SUCH_MEMBER';
  await assert.rejects(spawn(COUNTER, { export: 'Db' }), { code, message: /"Db".*Counter, default, limits, open/ });
  await assert.rejects(spawn(LEGACY, { export: 'toString' }), { code, message: /Greeter, double, create/ });
});

test('what a constructor, a factory or init throws rejects spawn', async () => {
  class Broken {
    constructor() {
      throw Object.assign(new TypeError('no disk'), { code: 'E_DISK' });
    }
  }
  await assert.rejects(spawn(Broken), { name: 'TypeError', message: 'no disk', code: 'E_DISK' });
  await assert.rejects(
    spawn(() => Promise.reject('plain')),
    (thrown) => thrown === 'plain',
  );
  const init = () => {
    setInterval(() => {}, 1000);
    require('node:fs').readFileSync('/no/such/file');
  };
  await assert.rejects(spawn({}, { init }), { code: 'ENOENT', path: /no.such.file$/ });
});

test('a source that ends its process rejects spawn', async () => {
  await assert.rejects(
    spawn(() => process.exit(3)),
    { code: 'ERR_WORKER_EXITED', exitCode: 3 },
  );
});
