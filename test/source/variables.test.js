import assert from 'node:assert/strict';
import { execFile } from 'node:child_process';
import { randomUUID as crypto } from 'node:crypto';
import { readFile, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { createServer } from 'node:net';
import { test } from 'node:test';
import { promisify } from 'node:util';
import Decimal from 'decimal.js';
import { evaluate, pool, ref, run, runSync, spawn, sync } from 'forkline';
import lodash from 'lodash';
import sqlite from 'node-sqlite3-wasm';
import { isAdmin, ROLES, settings, Unit } from '../support/modules/roles.js';
import { bump, count, makeScaler, Tally } from '../support/modules/tally.js';
import { runParent } from '../support/parents.js';
import { ROOT, startNode, tempFolder } from '../support/processes.js';
import { tidyAfterEach } from '../support/tidy.js';

const { keep, objectOf } = tidyAfterEach();
const refused = (promise, message) => assert.rejects(promise, { code: 'ERR_UNSENDABLE', message });

const RATE = 2;
const gross = (net) => net * RATE;

class Server {
  addTwo(number) {
    return gross(1) + number;
  }
}

test('an object is built in the child from a class of the same file, and a second worker calls it directly', async () => {
  const first = await keep(spawn(() => new Server()));
  const { object } = first;
  const second = await objectOf(
    spawn(() => async () => [await object.addTwo(1), await first.object.addTwo(first.pid)]),
  );
  // This process is blocked, so it relays nothing.
  assert.deepEqual(sync(second)(), [3, first.pid + 2]);
  await refused(
    run(() => first.shutdown()),
    /first\.shutdown controls a worker/,
  );
  await refused(
    run(() => first),
    /only its "object"/,
  );
});

test('every kind of source sees its file, and so do init and evaluate', async () => {
  const literal = { price: (net) => gross(net) };
  const sources = [Server, new Server(), () => Object.assign(new Server(), literal), literal];
  for (const source of sources) {
    const object = await objectOf(spawn(source, { init: (made) => (made.rate = RATE) }));
    const use = (made) => [(made.addTwo ?? made.price)(2), made.rate, gross(5)];
    assert.deepEqual(await evaluate(object, use), [4, 2, 10]);
  }
  assert.equal(
    runSync(() => gross(4)),
    8,
  );
  const threaded = await objectOf(spawn('node:path', { threads: 1, init: () => (globalThis.rate = gross(3)) }));
  assert.deepEqual(await evaluate(threaded, () => [globalThis.rate, RATE]), [6, 2]);
});

test('data is a copy of the moment of the call, for restarts and later workers too', async () => {
  const settings = { sizes: [1], since: new Date(5), names: new Map([['a', 1]]) };
  const alias = settings.sizes;
  const source = () => ({
    grow: () => [alias.push(2), settings.sizes.length, settings.since],
    die: () => process.exit(1),
  });
  const starting = [spawn(source, { restart: true }), pool(source, { size: 1, recycle: { calls: 1 } })];
  settings.sizes.push('later');
  const [worker, workers] = await Promise.all(starting.map(objectOf));
  const expected = [2, 2, new Date(5)];
  assert.deepEqual([await worker.grow(), await workers.grow(), await workers.grow()], [expected, expected, expected]);
  await assert.rejects(worker.die());
  assert.deepEqual(await worker.grow(), expected);
  assert.deepEqual(settings.sizes, [1, 'later']);
});

test('evaluate takes the values of each call, though the text is the same', async () => {
  const object = await objectOf(spawn(() => ({})));
  const asks = [1, 2].map((number) => evaluate(object, () => number));
  assert.deepEqual(await Promise.all(asks), [1, 2]);
  assert.equal(await evaluate(object, () => typeof JSON), 'object');
  // biome-ignore lint/suspicious/noShadowRestrictedNames: that is the test
  const shadowing = (JSON) => evaluate(object, () => typeof JSON);
  assert.equal(await shadowing(1), 'number');
});

test('calls start in order while evaluate loads a module', async () => {
  const log = await objectOf(spawn(() => []));
  await Promise.all([evaluate(log, (log) => log.push(lodash.upperCase('a'))), log.push('b')]);
  assert.deepEqual([...sync(log)], ['A', 'b']);
});

test('what a module exports is loaded in the child, where its variables stay live', async () => {
  bump();
  assert.deepEqual(await run(() => [count, bump(), { count }]), [0, 1, { count: 1 }]);
  assert.equal(await (await objectOf(spawn(Tally))).next(), 1);
  assert.equal(await (await objectOf(spawn(new Tally()))).next(), 1);
  assert.equal(await run(bump), 1);
  const { default: later } = await import('minisearch');
  const scale = makeScaler(3);
  assert.deepEqual(await run(async () => [new later({ fields: [] }).documentCount, await scale(2)]), [0, [6, 'until']]);
});

test("Node's own functions, and those that it makes from them, are the child's", async () => {
  const [read, execute] = [promisify(readFile), promisify(execFile)];
  const require = createRequire(new URL('../support/modules/', import.meta.url));
  const { max } = Math;
  const { env } = process;
  const { hasOwnProperty: has } = Object.prototype;
  const task = async () => [
    (await read('/dev/null')).length,
    (await execute('echo', ['a'])).stdout,
    require.resolve('./tally.js').endsWith('/modules/tally.js'),
    max(1, 2),
    env.FORKLINE_DEPTH,
    has.call({ a: 1 }, 'a'),
    typeof crypto,
  ];
  assert.deepEqual(await run(task), [0, 'a\n', true, 2, '1', true, 'function']);
});

test('instances, functions in data, symbols and refs can be captured', async () => {
  const key = Symbol('key');
  class Box {
    [key] = 'inside';
    open = () => this[key];
  }
  const price = new Decimal('0.1');
  const routes = { home: [() => new Box().open()], server: new Server() };
  const seen = ref([]);
  const task = async () => [
    price.plus(0.2).toString(),
    routes.home[0](),
    routes.server instanceof Server,
    await seen.push(1),
  ];
  assert.deepEqual(await run(task), ['0.3', 'inside', true, 1]);
  assert.deepEqual(seen, [1]);
});

test('only what the code names travels', async () => {
  const secret = ['top', 'secret'].join('-');
  const socket = createServer();
  const keepsThem = () => [secret, socket];
  const task = (secret = 'own') => {
    const socket = { secret: 'secret socket' };
    const heap = require('node:v8').getHeapSnapshot();
    return heap
      .toArray()
      .then((chunks) => [secret, socket.secret, RATE, /top.secret/.exec(chunks.join('').replaceAll('top.secret', ''))]);
  };
  assert.deepEqual(await run(task), ['own', 'secret socket', 2, null]);
  assert.equal(keepsThem().length, 2);
});

test('what cannot travel is refused at the start, with its variable and the functions that led to it', async (t) => {
  const db = new sqlite.Database();
  const timer = setTimeout(() => {}, 60_000);
  t.after(() => [db.close(), clearTimeout(timer)]);
  const state = { pools: [createServer()] };
  const listen = () => state.pools;
  const start = () => listen();
  await refused(
    spawn(() => ({ start })),
    /"state" \(the factory → start → listen → state\).*state\.pools\.0 is a Server.*"args"/,
  );
  const cases = {
    db: () => db,
    timer: () => timer,
    promise: (
      (promise) => () =>
        promise
    )(Promise.resolve()),
    table: (
      (table) => () =>
        table
    )(new WeakMap()),
    bound: (
      (bound) => () =>
        bound
    )(gross.bind(timer)),
    proxy: (
      (proxy) => () =>
        proxy
    )(new Proxy({}, {})),
    steps: (
      (steps) => () =>
        steps
    )([1].values()),
    response: (
      (response) => () =>
        response
    )(new Response('a')),
  };
  const object = await objectOf(spawn(() => ({})));
  for (const [name, task] of Object.entries(cases)) await refused(evaluate(object, task), new RegExp(`uses "${name}"`));
  await refused(pool(cases.db), /open handle/);
});

test('assigning to a captured variable is refused, and so is one that has no value yet', async () => {
  let total = 0;
  const add = () => total++;
  for (const task of [() => (total = 1), () => ([total] = [1]), () => ({ add })])
    await refused(spawn(task), /"total".*assigned/);
  const early = run(() => declaredBelow);
  const declaredBelow = 1;
  await refused(early, /"declaredBelow".*no value yet/);
  const missing = undefined;
  assert.equal(await run(() => missing), undefined);
});

test('code that captures nothing loads no parser', async (t) => {
  const { said } = await runParent(t, async ({ evaluate, run, spawn, say }) => {
    const { cache } = process.getBuiltinModule('node:module').createRequire(`${process.cwd()}/`);
    const hasParser = () => Object.keys(cache).some((file) => /acorn|eslint-scope/.test(file));
    const object = (await spawn(() => ({ cache: new Map(), say: 'run' }))).object;
    await evaluate(object, (object) => Math.max(object.cache.size));
    say(hasParser());
    await run(() => cache === undefined).catch(() => object);
    say(hasParser());
  });
  assert.deepEqual(said, [false, true]);
});

test('under node -e, functions and variables of the script travel', async (t) => {
  const script = `const one = 1; var two = 2; function sum() { return one + two; }
    require('forkline').run(() => sum()).then(console.log)`;
  assert.equal((await startNode(t, ['-e', script]).ended).stdout, '3\n');
});

test('with no inspector, a variable from outside is named when it is used', async (t) => {
  const { said, stderr } = await runParent(t, async ({ run, say }) => {
    process.getBuiltinModule('node:inspector').Session.prototype.connect = () => {
      throw new Error('Access to this API has been restricted');
    };
    const limit = 1;
    class Base {}
    class Sub extends Base {
      isBase = this instanceof Base;
    }
    say([await run(Sub), await run(() => limit).catch((error) => error.message)]);
  });
  assert.deepEqual(said[0]?.[0], { isBase: true }, stderr);
  assert.match(said[0][1], /uses "limit", a variable from outside it/);
});

test('a debugger that is attached to the parent still pauses it', async (t) => {
  const { said, stderr } = await runParent(t, async ({ run, say }) => {
    const session = new (process.getBuiltinModule('node:inspector').Session)();
    session.connect();
    let pauses = 0;
    session.on('Debugger.paused', () => session.post('Debugger.resume', () => pauses++));
    session.post('Debugger.enable');
    const limit = 1;
    const answer = await run(() => limit);
    // biome-ignore lint/suspicious/noDebugger: that is the test
    debugger;
    say([answer, pauses]);
  });
  assert.deepEqual(said, [[1, 1]], stderr);
});

test('evaluate shares the classes that the source brought', async () => {
  class Special extends Server {}
  const object = await objectOf(spawn(() => [new Server()]));
  assert.deepEqual(
    await evaluate(object, ([first]) => [first instanceof Server, new Special() instanceof first.constructor]),
    [true, true],
  );
});

test('private statics, frozen objects and the class of an error are as they are here', async () => {
  class Settings extends Server {
    static #url = 'default';
    static #made = 0;
    static next(url) {
      return [(Settings.#url = url ?? Settings.#url), ++Settings.#made];
    }
  }
  class Missing extends Error {}
  Settings.next('production');
  const [error, frozen] = [new Missing('gone'), Object.freeze({ a: 1 })];
  assert.deepEqual(await run(() => [Settings.next(), error instanceof Missing, Object.isFrozen(frozen)]), [
    ['production', 2],
    true,
    true,
  ]);
});

test("in CommonJS, module.exports is the file's own", async (t) => {
  const file = `${tempFolder(t)}/main.cjs`;
  writeFileSync(
    file,
    `module.exports = { twice: (n) => 2 * n, server: require('node:net').createServer() };
    require(${JSON.stringify(ROOT)}).run(() => [module.exports.twice(2), 'module.exports']).then((all) => console.log(all.join()));`,
  );
  assert.equal((await startNode(t, [file]).ended).stdout, '4,module.exports\n');
});

test('maps and sets hold functions, classes and what a module exports', async () => {
  const mark = Symbol('mark');
  const handlers = new Map([
    ['gross', gross],
    [Server, 'class'],
    [mark, new Set([bump, Server])],
  ]);
  const use = () => [
    handlers.get('gross')(3),
    handlers.get(Server),
    [...handlers.get(mark)].indexOf(Server),
    handlers.size,
  ];
  assert.deepEqual(await run(use), [6, 'class', 1, 3]);
});

test('an object that a module holds among its exports is that object in the child, if it is still the same', async () => {
  const user = { role: ROLES.admin, unit: Unit.METRE };
  const names = new Map([[ROLES.guest, 'guest']]);
  const use = () => [user.role === ROLES.admin, names.get(ROLES.guest), user.unit === Unit.METRE, isAdmin(user)];
  assert.deepEqual(await run(use), [true, 'guest', true, true]);
  assert.equal(await run(() => isAdmin(user)), true);

  const { limits } = settings;
  limits.size = 2;
  assert.deepEqual(await run(() => [limits.size, settings.limits.size]), [2, 1]);
});

test('a function whose variable only starts with "this" is no arrow function', async () => {
  function Record() {
    this.size = 1;
  }
  const sizeOf = (this$1, options) => this$1.size + options.this;
  assert.equal(await run(() => sizeOf(new Record(), JSON.parse('{"this":1}'))), 2);
});

test('import.meta.resolve finds a package as import does', async () => {
  assert.equal(await run(() => import.meta.resolve('acorn')), import.meta.resolve('acorn'));
  assert.match(import.meta.resolve('acorn'), /\.mjs$/);
});
