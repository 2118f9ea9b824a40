import assert from 'node:assert/strict';
import { spawnSync } from 'node:child_process';
import { join } from 'node:path';
import { test } from 'node:test';
import { buildSync } from 'esbuild';
import { packedApp } from '../support/packed.js';
import { ROOT, startNode } from '../support/processes.js';

/** Uses the syntax that compilers turn into calls of their helpers. */
const APP = `
import { basename } from 'node:path';
import { run } from 'forkline';

class Counter {
  count = 1;
  bump = () => ++this.count;
}
export const limit = 1;

Promise.all([
  run(async () => {
    const log: unknown[] = [];
    const note = (entry: unknown) => void log.push(entry);
    {
      using first = { [Symbol.dispose]: () => note('first') };
      await using second = { [Symbol.asyncDispose]: async () => note('second') };
      const { a, ...rest } = { ...{ a: 1, b: 2 }, c: 3 };
      note(rest);
    }
    note((await import('node:path')).sep);
    return log;
  }),
  run(new Counter(), { init: (counter) => counter.bump() && Reflect.deleteProperty(counter, 'bump') }),
  run(() => basename('/a')),
  run(() => limit),
]).then((results) => console.log(JSON.stringify(results)));
`;
const EXPECTED = [[{ b: 2, c: 3 }, 'second', 'first', '/'], { count: 2 }, 'a', 1];

const esbuild = (options) => (cwd) => {
  const outfile = options.format === 'esm' ? 'out.mjs' : 'out.cjs';
  buildSync({ absWorkingDir: cwd, entryPoints: ['app.ts'], platform: 'node', outfile, ...options });
  return [outfile];
};
const tsc = (module, target) => (cwd) => {
  const flags = ['--module', module, '--target', target, '--noCheck', 'app.ts'];
  const { status, stdout } = spawnSync(join(ROOT, 'node_modules/.bin/tsc'), flags, { cwd, encoding: 'utf8' });
  assert.equal(status, 0, stdout);
  return ['app.js'];
};

const TOOLCHAINS = {
  'tsx, as an ES module': ['module', () => ['--import', import.meta.resolve('tsx'), 'app.ts']],
  'tsx, as CommonJS': ['commonjs', () => ['--import', import.meta.resolve('tsx'), 'app.ts']],
  'esbuild, to an ES module for ES2022': ['module', esbuild({ format: 'esm', target: 'es2022', keepNames: true })],
  'esbuild, to CommonJS for ES2016': ['commonjs', esbuild({ format: 'cjs', target: 'es2016' })],
  'tsc, to an ES module for ES2022': ['module', tsc('nodenext', 'es2022')],
  'tsc, to CommonJS for ES2016': ['commonjs', tsc('commonjs', 'es2016')],
};

for (const [name, [type, compile]] of Object.entries(TOOLCHAINS)) {
  test(`code compiled by ${name} travels`, async (t) => {
    const cwd = packedApp({ 'package.json': JSON.stringify({ type }), 'app.ts': APP });
    const { stdout, stderr } = await startNode(t, compile(cwd), { cwd }).ended;
    assert.equal(stdout, `${JSON.stringify(EXPECTED)}\n`, stderr || undefined);
  });
}

test('a class with standard decorators travels, as tsc compiles it', async (t) => {
  const app = `
    import { run } from 'forkline';
    const twice = (method: any, context: any) => {
      context.addInitializer(function (this: any) { this.marks = (this.marks ?? 0) + 1; });
      return function (this: any) { return 2 * method.call(this); };
    };
    const tagged = (Class: any) => void (Class.tag = 'tag');
    @tagged class Sum { @twice total() { return 21; } }
    console.log(JSON.stringify(await run(() => [new Sum().total(), (Sum as any).tag, new Sum()])));`;
  const cwd = packedApp({ 'package.json': '{ "type": "module" }', 'app.ts': app });
  const { stdout, stderr } = await startNode(t, tsc('nodenext', 'es2022')(cwd), { cwd }).ended;
  assert.equal(stdout, '[42,"tag",{"marks":1}]\n', stderr);
});
