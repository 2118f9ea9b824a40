// biome-ignore-all lint/complexity/noStaticOnlyClass: such classes are the subject
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { createServer } from 'node:net';
import { test } from 'node:test';
import { run } from 'forkline';

async function assertSame(use, expected) {
  assert.deepEqual([await run(use), use()], [expected, expected]);
}

test('a static field has its present value, with the functions and instances in it', async () => {
  class Router {
    static routes = {};
    static #handlers = new Map();
    static format = (path) => `old ${path}`;
    static on = (name, handler) => Router.#handlers.set(name, handler);
    static emit = (name) => Router.#handlers.get(name)();
  }
  Router.routes.home = () => 'home';
  Router.on('open', () => 'opened');
  Router.format = (path) => `new ${path}`;
  await assertSame(() => [Router.routes.home(), Router.emit('open'), Router.format('/')], ['home', 'opened', 'new /']);
});

test('a singleton keeps its state, and a constant its identity', async () => {
  class Config {
    static #instance;
    static DEFAULT = new Config();
    static get = () => (Config.#instance ??= new Config());
    port = 80;
  }
  Config.get().port = 8080;
  const chosen = Config.DEFAULT;
  await assertSame(() => [Config.get().port, chosen === Config.DEFAULT, chosen instanceof Config], [8080, true, true]);
});

test('what a class did to captured data when it was made is not done twice', async () => {
  const plugins = [];
  const counts = { made: 0, names: new Set() };
  class Plugin {
    static id = ++counts.made;
    static {
      plugins.push(Plugin);
      counts.names.add(`plugin ${counts.made}`);
    }
  }
  await assertSame(
    () => [Plugin.id, plugins.length, plugins[0] === Plugin, counts],
    [1, 1, true, { made: 1, names: new Set(['plugin 1']) }],
  );
});

test('a static field that cannot be copied is made by its class, with a warning if that leaves it empty', async () => {
  class Colour {
    static RED = new Colour('red');
    static cache = new WeakMap();
    static server = null;
    #name;
    constructor(name) {
      this.#name = name;
    }
    name = () => this.#name;
  }
  Colour.server = createServer();
  const warned = once(process, 'warning');
  assert.deepEqual(await run(() => [Colour.RED.name(), Colour.cache.has(Colour), Colour.server]), ['red', false, null]);
  assert.match(
    (await warned)[0].message,
    /^The static field server starts empty in the child.*Colour\.server is a Server/,
  );
});
