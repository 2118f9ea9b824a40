import assert from 'node:assert/strict';
import { test } from 'node:test';
import { watchFamily } from '../support/parents.js';
import { kill, startNode, tempFolder } from '../support/processes.js';
import { project, toolPath } from './support.js';

const FILES = {
  'lib.ts': 'export class Tally { count: number = 0; next(): number { return ++this.count; } }',
  'app.js': `
    import { connect, evaluate, pool, run, spawn, spawnSync, sync } from 'forkline';
    const source = () => ({ echo: (value) => value, call: (callback) => callback(1), async *count() { yield 1; }, die: () => process.exit(3) });
    const worker = await spawn(source, { restart: true });
    const { object } = worker;
    const outside = 5;
    const cases = {
      values: async () => (await object.echo({ bytes: Buffer.alloc(3e6), map: new Map([[1, 2n]]) })).bytes.length,
      callback: () => object.call((one) => one + 1),
      stream: async () => (await (await object.count()).next()).value,
      run: () => run((a) => a * 7, { args: [6] }),
      module: async () => (await spawn('./lib.ts', { export: 'Tally' })).object.next(),
      pool: async () => (await pool(() => import('node:path'), { size: 2 })).object.join('a', 'b'),
      client: async () => (await connect(worker.uri)).object.echo({ a: 1 }),
      evaluate: () => evaluate(object, (own) => own.echo(Math.abs(-1))),
      death: () => object.die().catch((error) => object.echo(error.exitCode)),
      capture: () => run(() => outside).catch((error) => error.code),
      sync: async () => sync(object).call((one) => one + 2),
      spawnSync: async () => sync(spawnSync(source).object).echo(4),
      signal: async () => {
        const signalled = await spawn(source);
        process.kill(signalled.pid, 'SIGTERM');
        return signalled.wait();
      },
      shutdown: () => worker.shutdown(),
    };
    const results = {};
    for (const [name, start] of Object.entries(cases)) results[name] = await start().catch((error) => error.code ?? error.stack);
    console.log(JSON.stringify(results));`,
  'killed.js': `
    import { spawn } from 'forkline';
    await spawn(() => ({}));
    const { object } = await spawn(async () => {
      (await import('node:child_process')).spawn('sleep', ['60']);
      return () => { console.log('spinning'); for (;;); };
    });
    await object();`,
};

const CORE = {
  values: 3e6,
  callback: 2,
  stream: 1,
  run: 42,
  module: 1,
  pool: 'a/b',
  client: { a: 1 },
  evaluate: 1,
  death: 3,
  signal: { code: null, signal: 'SIGTERM' },
  shutdown: { code: 0, signal: null },
};
const RUNTIMES = {
  Bun: [
    toolPath('.bin/bun'),
    ['--no-install'],
    { capture: 'ERR_UNSENDABLE', sync: 'ERR_UNSUPPORTED', spawnSync: 'ERR_UNSUPPORTED' },
  ],
  Deno: [
    toolPath('.bin/deno'),
    ['run', '-A', '--cached-only'],
    { capture: 'ERR_UNSENDABLE', sync: 'ERR_UNSUPPORTED', spawnSync: 'ERR_UNSUPPORTED' },
  ],
};

for (const [name, [program, flags, beyondCore]] of Object.entries(RUNTIMES)) {
  const start = (t, file) => {
    const tmp = tempFolder(t);
    const env = {
      TMPDIR: tmp,
      DENO_DIR: tempFolder(t),
      DENO_NO_UPDATE_CHECK: '1',
      DO_NOT_TRACK: '1',
      BUN_RUNTIME_TRANSPILER_CACHE_PATH: '0',
    };
    return { ...startNode(t, [...flags, file], { cwd: project({ type: 'module' }, FILES), env, program }), tmp };
  };

  test(`${name} runs the core, and the program ends by itself`, { timeout: 60_000 }, async (t) => {
    const { code, stdout, stderr } = await start(t, 'app.js').ended;
    assert.equal(code, 0, stdout + stderr);
    assert.deepEqual(JSON.parse(stdout), { ...CORE, ...beyondCore });
  });

  test(`${name} leaves nothing when it is killed`, { timeout: 60_000 }, async (t) => {
    const parent = start(t, 'killed.js');
    assert.equal(await parent.line(), 'spinning');
    const family = watchFamily(t, parent);
    assert.equal(family.pids.length, 4);
    kill(parent.pid);
    await family.gone();
  });
}
