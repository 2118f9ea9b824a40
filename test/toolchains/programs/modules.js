// Programs of several files, around configuration, state and identity. `main` defines `main()`, which gives the answer.
// The verdict is `same` unless it says otherwise. `inCommonJs` is the verdict where `require` takes values out of a module.
const CONFIG = `
  export const config = { tax: 0, db: { host: 'localhost' }, startedAt: process.hrtime.bigint().toString() };
  export const users = [];
  export let locale = 'en';
  export function load() { config.tax = 0.25; config.db.host = 'remote'; locale = 'de'; users.push('a', 'b'); }
  export function gross(net) { return net * (1 + config.tax); }`;
const ERRORS = `
  export class AppError extends Error { get status() { return 400; } }
  class Hidden extends AppError {}
  export function validate(age) { if (age < 0) throw new Hidden('age'); }`;

export const MODULES = {
  'a closure from another module, whose import the calling file has under the same name': {
    tax: 'export const rate = 10;',
    shipping: 'export const rate = 99;',
    prices: "import { rate } from './tax.js';\nexport const taxer = (n) => () => n * rate;",
    main: `import { rate } from './shipping.js';
      import { taxer } from './prices.js';
      const main = async () => [await run(taxer(2)), await run(() => rate)];`,
  },
  'a closure from another folder, which imports a neighbour when it runs': {
    name: "export const name = 'of main';",
    'jobs/name': "export const name = 'of jobs';",
    'jobs/make': "export const make = (end) => async () => (await import('./name.js')).name + end;",
    main: "import { make } from './jobs/make.js';\nconst main = () => run(make('!'));",
  },
  'a local object that a module has stored in an export': {
    config: "export let config = { mode: 'default' };\nexport function use(next) { config = next; }",
    main: `import { use } from './config.js';
      function main() { const mine = { mode: 'production' }; use(mine); return run(() => mine.mode); }`,
  },
  'a local function that a module has stored in an export': {
    hooks: "export let greet = () => 'default';\nexport function use(next) { greet = next; }",
    main: `import { use } from './hooks.js';
      function main() { const mine = () => 'mine'; use(mine); return run(() => mine()); }`,
  },
  'a stored object that differs from the default only by a function': {
    hooks: "export let hooks = { greet: () => 'default' };\nexport function use(next) { hooks = next; }",
    main: `import { use } from './hooks.js';
      function main() { const mine = { greet: () => 'mine' }; use(mine); return run(() => [typeof use, mine.greet()]); }`,
  },
  'imported data that has changed, given as a parameter': {
    config: CONFIG,
    main: `import { load, users } from './config.js';
      const count = (list) => run(() => list.length);
      function main() { load(); return count(users); }`,
  },
  'a parameter with the name and the value of an import': {
    config: CONFIG,
    main: `import { load, users } from './config.js';
      const count = (users) => run(() => users.length);
      function main() { load(); return count(users); }`,
  },
  'imported data that has changed': {
    verdict: 'warning',
    config: CONFIG,
    main: "import { config, load } from './config.js';\nfunction main() { load(); return run(() => config.db.host); }",
  },
  'an imported scalar that has changed': {
    verdict: 'warning',
    inCommonJs: 'same',
    config: CONFIG,
    main: "import { load, locale } from './config.js';\nfunction main() { load(); return run(() => locale); }",
  },
  'an imported function whose module has changed': {
    verdict: 'warning',
    config: CONFIG,
    main: "import { gross, load } from './config.js';\nfunction main() { load(); return run(() => gross(100)); }",
  },
  'a change two modules away': {
    verdict: 'warning',
    config: CONFIG,
    cart: "import { gross } from './config.js';\nexport class Cart { total(net) { return gross(net); } }",
    main: `import { Cart } from './cart.js';
      import { load } from './config.js';
      function main() { load(); return run(() => new Cart().total(100)); }`,
  },
  'a namespace whose data has changed': {
    verdict: 'warning',
    config: CONFIG,
    main: "import * as all from './config.js';\nfunction main() { all.load(); return run(() => all.users.length); }",
  },
  'a member that differs in every process, and that the code does not read': {
    config: CONFIG,
    main: "import { config, gross } from './config.js';\nconst main = () => run(() => [config.tax, gross(2)]);",
  },
  'set-up that the factory repeats': {
    config: CONFIG,
    main: `import { config, load } from './config.js';
      function main() { load(); return run(() => (load(), config.tax)); }`,
  },
  'an import that the factory makes its module assign to': {
    config: CONFIG,
    main: "import { load, locale } from './config.js';\nconst main = () => run(() => [locale, load(), { locale }]);",
  },
  'changed data, passed in args': {
    config: CONFIG,
    main: `import { config, load } from './config.js';
      function main() { load(); return run((tax) => tax, { args: [config.tax] }); }`,
  },
  'a module that has started a worker since it loaded': {
    verdict: 'warning',
    prices:
      "import { run } from 'forkline';\nexport const rates = { vat: 0 };\nexport const warmUp = () => run(() => 1);",
    main: `import { rates, warmUp } from './prices.js';
      async function main() { rates.vat = 19; await warmUp(); return run(() => rates.vat); }`,
  },
  'a module that starts a worker as it loads': {
    store: `import { spawn } from 'forkline';
      export const store = {};
      export const ready = spawn(() => new Map()).then(({ object }) => void (store.map = object));
      export const read = (key) => store.map.get(key);`,
    main: `import { read, ready, store } from './store.js';
      async function main() { await ready; await store.map.set('a', 1); return run(() => read('a')); }`,
  },
  'a calling file that is not the entry, with exports of its own': {
    job: `import { run } from 'forkline';
      export const settings = { size: 1 };
      export function size() { return settings.size; }
      export function start() { return run(() => size()); }`,
    main: "import { settings, start } from './job.js';\nfunction main() { settings.size = 5; return start(); }",
  },
  'a private variable that a setter has changed': {
    verdict: 'warning',
    money:
      "let currency = 'USD';\nexport function setCurrency(next) { currency = next; }\nexport const show = (n) => n + currency;",
    main: "import { setCurrency, show } from './money.js';\nsetCurrency('EUR');\nconst main = () => run(() => show(1));",
  },
  'an implementation that has been swapped': {
    verdict: 'warning',
    clock: 'let now = () => 0;\nexport function useClock(next) { now = next; }\nexport const stamp = () => now();',
    main: "import { stamp, useClock } from './clock.js';\nuseClock(() => 42);\nconst main = () => run(() => stamp());",
  },
  'a registry that a side-effect import has filled': {
    verdict: 'warning',
    registry: `const plugins = new Map();
      export function register(name, plugin) { plugins.set(name, plugin); }
      export function apply(name, text) { return plugins.get(name)?.(text) ?? text; }`,
    plugins: "import { register } from './registry.js';\nregister('loud', (text) => text.toUpperCase());",
    main: "import './plugins.js';\nimport { apply } from './registry.js';\nconst main = () => run(() => apply('loud', 'a'));",
  },
  'a store with private fields': {
    verdict: 'warning',
    store: `class Store { #items = new Map(); set(key, item) { this.#items.set(key, item); } get(key) { return this.#items.get(key); } }
      export const store = new Store();`,
    main: "import { store } from './store.js';\nstore.set('a', 1);\nconst main = () => run(() => store.get('a') ?? 0);",
  },
  'a counter that has counted once': {
    verdict: 'warning',
    ids: 'let last = 0;\nexport const nextId = () => ++last;',
    main: "import { nextId } from './ids.js';\nnextId();\nconst main = () => run(() => nextId());",
  },
  'a singleton that has been set up': {
    verdict: 'warning',
    settings:
      'export class Settings { static #instance; port = 80; static get() { return (Settings.#instance ??= new Settings()); } }',
    main: "import { Settings } from './settings.js';\nSettings.get().port = 8080;\nconst main = () => run(() => Settings.get().port);",
  },
  'a static field of an imported class': {
    verdict: 'warning',
    client: 'export class Client { static timeout = 1; wait() { return Client.timeout; } }',
    main: "import { Client } from './client.js';\nClient.timeout = 9;\nconst main = () => run(() => new Client().wait());",
  },
  'a listener on an imported emitter': {
    verdict: 'warning',
    bus: "import { EventEmitter } from 'node:events';\nexport const bus = new EventEmitter();",
    main: "import { bus } from './bus.js';\nbus.on('a', () => {});\nconst main = () => run(() => bus.emit('a'));",
  },
  'a value that a module takes from the command line': {
    verdict: 'warning',
    flags: "export const flags = { isLoud: process.argv.includes('--loud') };",
    main: "import { flags } from './flags.js';\nconst main = () => run(() => flags.isLoud);",
  },
  'a global that the program has added': {
    verdict: 'warning',
    main: "globalThis.region = 'north';\nconst main = () => run(() => globalThis.region ?? 'none');",
  },
  'an environment variable that the program has set': {
    region: 'export const region = () => process.env.SHOP_REGION;',
    main: "import { region } from './region.js';\nprocess.env.SHOP_REGION = 'north';\nconst main = () => run(() => region());",
  },
  "a module's lazy cache, filled here": {
    words: `let words;
      export function has(word) { if (!words) words = new Set(['tea']); return words.has(word); }`,
    main: "import { has } from './words.js';\nhas('jam');\nconst main = () => run(() => has('tea'));",
  },
  "a module's memo, filled here": {
    fib: `const memo = new Map();
      export function fib(n) { if (n < 2) return n; if (!memo.has(n)) memo.set(n, fib(n - 1) + fib(n - 2)); return memo.get(n); }`,
    main: "import { fib } from './fib.js';\nfib(30);\nconst main = () => run(() => fib(10));",
  },
  'an enum, a symbol and a sentinel that keep their identity': {
    roles: `export const ROLES = Object.freeze({ admin: { level: 9 }, tag: Symbol('tag') });
      export const NONE = {};
      export const check = ({ role, tag, owner }) => [role === ROLES.admin, tag === ROLES.tag, owner === NONE];`,
    main: `import { check, NONE, ROLES } from './roles.js';
      const user = { role: ROLES.admin, tag: ROLES.tag, owner: NONE };
      const main = () => run(() => check(user));`,
  },
  'an export that cannot be copied, inside a local object': {
    vault: 'class Vault { #key = 7; open() { return this.#key; } }\nexport const vault = new Vault();',
    main: "import { vault } from './vault.js';\nconst services = { vault };\nconst main = () => run(() => Object.values(services)[0].open());",
  },
  'a barrel of exports': {
    add: 'export const add = (a, b) => a + b;',
    barrel: "import { add as plus } from './add.js';\nexport const add = plus;",
    main: "import { add } from './barrel.js';\nconst main = () => run(add, { args: [1, 2] });",
  },
  'an error of an imported class that the code does not name': {
    errors: ERRORS,
    main: `import { AppError, validate } from './errors.js';
      const main = () => run(() => validate(-1)).catch((error) => [error instanceof AppError, error.status]);`,
  },
  'an error of a class of the same file, as a cause': {
    errors: ERRORS,
    main: `import { AppError } from './errors.js';
      class Missing extends AppError {}
      const fail = () => { throw new Error('outer', { cause: new Missing('inner') }); };
      const main = () => run(() => fail()).catch(({ cause }) => [cause instanceof Missing, cause.status]);`,
  },
  'the lines and columns of a stack': {
    errors: ERRORS,
    main: `import { validate } from './errors.js';
      class Form {
        constructor(age) { this.age = age; }
        submit() { return [validate(1), validate(this.age)]; }
      }
      function send(age) {
        return new Form(age).submit();
      }
      const main = () => run(() => send(-1)).catch(({ stack }) => stack.match(/\\w+\\.[jt]s:\\d+:\\d+/g).slice(0, 4));`,
  },
  'a served class, with evaluate': {
    config: CONFIG,
    main: `import { gross } from './config.js';
      class Till { total = 0; add(net) { return (this.total += gross(net)); } }
      async function main() {
        const { object } = await spawn(() => new Till());
        await object.add(2);
        return evaluate(object, (till) => [till instanceof Till, gross(till.total)]);
      }`,
  },
  'evaluate, with imported data that has changed': {
    verdict: 'warning',
    config: CONFIG,
    main: `import { config, load } from './config.js';
      async function main() { const { object } = await spawn(() => ({})); load(); return evaluate(object, () => config.tax); }`,
  },
  "evaluate, which reads what the worker's calls have done to its module": {
    config: CONFIG,
    main: `import { load, users } from './config.js';
      async function main() {
        const { object } = await spawn(() => ({ start: () => load() }));
        await object.start();
        return evaluate(object, () => users.length);
      }`,
  },
};
