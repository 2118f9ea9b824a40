// Programs of one file, around the kinds of value that code captures.
export const VALUES = {
  'a cache that two helpers share': {
    main: `let cached;
      const fill = () => (cached ??= ['tea']);
      const peek = () => cached?.length ?? 0;
      const main = () => run(() => [peek(), fill(), peek()]);`,
  },
  'caches that are filled after a test': {
    main: `let one; let two = null;
      function first() { if (one === undefined) one = 1; return one; }
      function second() { if (two) return two; two = 2; return two; }
      const main = () => run(() => first() + second());`,
  },
  'two caches from one maker': {
    main: `const lazy = () => { let value; return (next) => (value ??= next); };
      const [a, b] = [lazy(), lazy()];
      const main = () => run(() => [a(1), b(2), a(3)]);`,
  },
  'a cache that holds a promise here': {
    verdict: 'warning',
    main: `let loading;
      const load = () => (loading ??= Promise.resolve(process.hrtime.bigint()));
      async function main() { const first = await load(); return run(async () => first === (await load())); }`,
  },
  'a counter of the same file': {
    verdict: 'refusal',
    main: 'let total = 0;\nasync function main() { await run(() => void total++); return total; }',
  },
  'a result that is left in a variable': {
    verdict: 'refusal',
    main: 'let result;\nasync function main() { await run(() => { result ??= 1; }); return result; }',
  },
  'a variable that has no value yet': {
    verdict: 'refusal',
    main: 'function main() { const answer = run(() => later); const later = 1; return answer; }',
  },
  'a parameter that was left out, and a later variable of its name': {
    main: "const cut = (text, limit) => run(() => text.slice(0, limit ?? 3));\nconst main = () => cut('abcdef');\nconst limit = 1;",
  },
  'a misspelt name': {
    main: 'const main = () => run(() => cuont + 1).catch((error) => [error.name, error.message]);',
  },
  'encoders and formatters': {
    main: `const [encoder, decoder] = [new TextEncoder(), new TextDecoder('latin1')];
      const money = new Intl.NumberFormat('de-DE', { style: 'currency', currency: 'EUR' });
      const days = ['de-DE', 'ja-JP'].map((tag) => new Intl.DateTimeFormat(tag, { month: 'long', day: 'numeric', hour: 'numeric', timeZone: 'UTC' }));
      const order = new Intl.Collator('sv', { numeric: true });
      const main = () => run(() => [decoder.decode(encoder.encode('é')), money.format(1234.5), days.map((each) => each.format(0)), order.compare('a10', 'a9')]);`,
  },
  'an AsyncLocalStorage': {
    main: `import { AsyncLocalStorage } from 'node:async_hooks';
      const context = new AsyncLocalStorage();
      const main = () => run(() => context.run('a', () => context.getStore()));`,
  },
  'an AsyncLocalStorage with a store': {
    verdict: 'warning',
    main: `import { AsyncLocalStorage } from 'node:async_hooks';
      const context = new AsyncLocalStorage();
      const main = () => context.run('a', () => run(() => context.getStore() ?? 'none'));`,
  },
  'bound and built-in functions': {
    main: `class Button { label = 'ok'; constructor() { this.press = this.press.bind(this); } press(end) { return this.label + end; } }
      const { press } = new Button();
      const [{ slice }, { fill }] = [Array.prototype, Uint8Array.prototype];
      const most = Math.max.bind(null, 3);
      const main = () => run(() => [press('!'), slice.call('abc', 1), fill.call(new Uint8Array(1), 2)[0], most(1)]);`,
  },
  'members of a request': {
    main: `import { IncomingMessage } from 'node:http';
      const req = Object.assign(new IncomingMessage(null), { url: '/a', method: 'GET', user: { name: 'x' } });
      const main = () => run(() => { const { method } = req; return [method, req.url.toUpperCase(), req.user?.name]; });`,
  },
  'a context with one member that cannot travel': {
    main: `import { createServer } from 'node:net';
      const app = { server: createServer(), options: { port: 1 }, show: (port) => 'port ' + port };
      const main = () => run(() => app.show(app.options.port));`,
  },
  'a method of a server': {
    verdict: 'refusal',
    main: "import { createServer } from 'node:net';\nconst server = createServer();\nconst main = () => run(() => server.address());",
  },
  'settings behind a Proxy': {
    main: "const settings = new Proxy({}, { get: (_, key) => 'the ' + String(key) });\nconst main = () => run(() => settings.port);",
  },
  'the this around an arrow function': {
    verdict: 'refusal',
    main: 'class Job { size = 1; start() { return run(() => this.size); } }\nconst main = () => new Job().start();',
  },
  'the arguments around an arrow function': {
    main: 'function sum() { return run(() => arguments[0] + arguments[1]); }\nconst main = () => sum(1, 2);',
  },
  'state in a WeakMap, of an instance that the child makes': {
    main: `const secrets = new WeakMap();
      class Safe { constructor(key) { secrets.set(this, key); } open() { return secrets.get(this); } }
      new Safe(1);
      const main = () => run(() => new Safe(2).open());`,
  },
  'a WeakMap with an entry for an argument': {
    verdict: 'refusal',
    main: `const labels = new WeakMap(); const item = {}; labels.set(item, 'a');
      const main = () => run((each) => labels.get(each), { args: [item] });`,
  },
  'a WeakMap that a module exports, with an entry': {
    verdict: 'warning',
    labels: 'export const labels = new WeakMap();\nexport const item = {};',
    main: `import { item, labels } from './labels.js';
      labels.set(item, 'a');
      const main = () => run(() => labels.has(item));`,
  },
  'a method that the program has replaced on a class of the language': {
    verdict: 'warning',
    main: `Date.prototype.toJSON = function () { return this.getTime(); };
      const main = () => run(() => JSON.stringify(new Date(0)));`,
  },
  'a closure that counts in a variable which its module reads': {
    verdict: 'warning',
    stats:
      'const stats = { hits: 0 };\nexport const hits = () => stats.hits;\nexport const counter = () => () => ++stats.hits;',
    main: `import { counter, hits } from './stats.js';
      const count = counter();
      const main = () => run(() => [count(), hits()]);`,
  },
  'the word import, in strings and as a name': {
    main: `const tools = { import(what) { return 'import(' + what + ')'; } };
      const main = () => run(async () => [tools.import('import.meta'), typeof (await import('node:os')).cpus]);`,
  },
};
