// Wherever the package is loaded, it works, or is refused before anything starts.
import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { copyFileSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { buildSync } from 'esbuild';
import { toolPath } from '../hosts/support.js';
import { packedApp, packedProject } from '../support/packed.js';
import { ROOT, startNode } from '../support/processes.js';
import { outputOf } from './support.js';

test('a .cts file under tsx', async (t) => {
  const cwd = packedApp({ 'main.cts': "import { run } from 'forkline';\nrun(() => 6 * 7).then(console.log);" });
  const tsx = join(ROOT, 'node_modules/tsx/dist/loader.mjs');
  assert.equal(await outputOf(startNode(t, ['--import', tsx, 'main.cts'], { cwd })), '42\n');
});

test('a parent under the permission model, which may only read its project and start processes', async (t) => {
  const program = `import { run, runSync, spawn } from 'forkline';
    console.log(await run(() => 1), runSync(() => 2, { maxRssMb: 500 }));
    console.log(await (await spawn(() => ({ size: 3 }), { socket: false })).object.size);
    console.log(await spawn(() => ({})).catch(({ code, message }) => code + ' ' + /socket: false/.test(message)));`;
  const flag = process.allowedNodeEnvironmentFlags.has('--permission') ? '--permission' : '--experimental-permission';
  const flags = [flag, `--allow-fs-read=${packedProject()}/*`, '--allow-child-process', '--no-warnings'];
  const parent = startNode(t, [...flags, 'main.mjs'], { cwd: packedApp({ 'main.mjs': program }) });
  assert.equal(await outputOf(parent), '1 2\n3\nERR_UNSUPPORTED true\n');
});

const FUSE = 'NODE_SEA_FUSE_fce680ab2cc467b6e072b8b5df1996b2';
const skip = !readFileSync(process.execPath).includes(FUSE) && 'This Node is built on a shared library.';

test('a single executable is refused, and its application runs once', { skip }, async (t) => {
  const main = "console.log('started'); require('forkline').run(() => 1).catch(({ code }) => console.log(code));";
  const cwd = packedApp({ 'main.cjs': main, 'sea.json': '{ "main": "app.cjs", "output": "app.blob" }' });
  const app = join(cwd, 'app');
  buildSync({
    absWorkingDir: cwd,
    entryPoints: ['main.cjs'],
    bundle: true,
    platform: 'node',
    outfile: 'app.cjs',
    logLevel: 'error',
  });
  execFileSync(process.execPath, ['--experimental-sea-config', 'sea.json'], { cwd, stdio: 'ignore' });
  copyFileSync(process.execPath, app);
  const postject = [toolPath('postject/dist/cli.js'), app, 'NODE_SEA_BLOB', 'app.blob', '--sentinel-fuse', FUSE];
  execFileSync(process.execPath, postject, { cwd, stdio: 'ignore' });
  assert.equal(await outputOf(startNode(t, [], { cwd, program: app })), 'started\nERR_UNSUPPORTED\n');
});
