import assert from 'node:assert/strict';
import { spawnSync } from 'node:child_process';
import { cpSync, existsSync, readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { packedApp, packedProject } from './support/packed.js';
import { ROOT, startNode } from './support/processes.js';

const cwd = packedProject();

async function outputOf(t, name, text) {
  writeFileSync(join(cwd, name), text);
  const { code, stdout, stderr } = await startNode(t, [name], { cwd }).ended;
  assert.deepEqual({ code, stderr }, { code: 0, stderr: '' });
  return stdout;
}

const PROGRAM = `
  spawn(Map, { args: [[['answer', { is: 42 }]]] }).then(async (worker) => {
    console.log((await worker.object.get('answer')).is, await run(() => process.ppid) === process.pid);
  });`;

test('the installed package works by import', async (t) => {
  assert.equal(await outputOf(t, 'import.mjs', `import { run, spawn } from 'forkline'; ${PROGRAM}`), '42 true\n');
});

test('the installed package works by require', async (t) => {
  assert.equal(await outputOf(t, 'require.cjs', `const { run, spawn } = require('forkline'); ${PROGRAM}`), '42 true\n');
});

test('every file that package.json names is in the package', () => {
  const folder = join(cwd, 'node_modules/forkline');
  const { main, types, exports, bin } = JSON.parse(readFileSync(join(folder, 'package.json'), 'utf8'));
  const pathsIn = (entry) => (typeof entry === 'string' ? [entry] : Object.values(entry ?? {}).flatMap(pathsIn));
  for (const path of pathsIn([main, types, exports, bin])) assert.ok(existsSync(join(folder, path)), path);
});

test('importing starts nothing and adds no listener', async (t) => {
  const script = `
    const state = () => JSON.stringify(process.eventNames().map((name) => [String(name), process.listenerCount(name)]));
    const before = state();
    let processes = 0;
    require('node:diagnostics_channel').subscribe('child_process', () => processes++);
    require('forkline');
    const same = state() === before;
    console.log(same, processes);`;
  assert.equal(await outputOf(t, 'quiet.cjs', script), 'true 0\n');
});

test('the installed package has types, for ES modules and for CommonJS', () => {
  const consumer = `
    import { run, spawn } from 'forkline';
    export async function main(): Promise<number> {
      await using worker = await spawn(() => ({ addTwo: (number: number) => number + 2 }));
      // @ts-expect-error
      await worker.object.addTwo('forty');
      // @ts-expect-error
      const text: string = await run(() => 1);
      return worker.object.addTwo(40);
    }`;
  const files = ['consumer.mts', 'consumer.cts'];
  for (const file of files) writeFileSync(join(cwd, file), consumer);
  const typeRoots = [join(ROOT, 'node_modules/@types')];
  const compilerOptions = {
    module: 'nodenext',
    target: 'es2022',
    strict: true,
    noEmit: true,
    types: ['node'],
    typeRoots,
  };
  writeFileSync(join(cwd, 'tsconfig.json'), JSON.stringify({ compilerOptions, files }));
  const { status, stdout } = spawnSync(join(ROOT, 'node_modules/.bin/tsc'), { cwd, encoding: 'utf8' });
  assert.deepEqual({ status, stdout }, { status: 0, stdout: '' });
});

/** The parts of the library that a program has compiled by its end. */
async function partsOf(t, program) {
  const list = `[...require('${join(cwd, 'node_modules/forkline/dist/forkline.cjs')}').open().scripts.keys()].sort()`;
  const script = `const forkline = require('forkline'); (async () => { ${program}; console.log(${list}.join(' ')); })();`;
  return (await outputOf(t, 'parts.cjs', script)).trim();
}

test('a program compiles only the parts of the library that it uses', async (t) => {
  writeFileSync(join(cwd, 'double.cjs'), 'exports.double = ({ number }) => ({ number: 2 * number });');
  assert.equal(await partsOf(t, ''), 'base exports');
  assert.equal(
    await partsOf(t, "forkline.createPool('./double.cjs', { min: 0 })"),
    'base core exports launch pool worker',
  );
  const oneCall = `const workers = await forkline.pool('./double.cjs', { size: 1 });
    await workers.object.double({ number: 1 });
    await workers.shutdown()`;
  assert.equal(await partsOf(t, oneCall), 'base core exports host launch pool scripts worker');
});

test('a program that has loaded the package can use all of it after the package has gone', async (t) => {
  const home = join(packedApp(), 'node_modules/forkline');
  cpSync(join(cwd, 'node_modules/forkline'), home, { recursive: true });
  const script = `const { connect, spawn, sync } = require('${home}');
    require('node:fs').rmSync('${home}', { recursive: true });
    const factor = 3;
    spawn(() => ({ times: (list) => list.map((number) => factor * number) })).then(async ({ object, uri }) => {
      console.log(sync(object).times([1]), await (await connect(uri)).object.times([2]));
    });`;
  assert.equal(await outputOf(t, 'gone.cjs', script), '[ 3 ] [ 6 ]\n');
});

test('the package is small', () => {
  const folder = join(cwd, 'node_modules/forkline');
  const sizes = readdirSync(folder, { recursive: true }).map((path) => statSync(join(folder, path)).size);
  assert.ok(sizes.reduce((sum, size) => sum + size) < 2.5e6);
});
