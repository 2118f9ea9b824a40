// The packed package, installed by npm on Windows. This copy has no koffi.
import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { before, test } from 'node:test';
import { readManual, runExamples, writeBlocks } from '../support/manual.js';
import { runParent, startParent, watchFamily } from '../support/parents.js';
import { kill, ROOT } from '../support/processes.js';

const PACKED = join(ROOT, '../packed');
const cwd = join(ROOT, '../new user');

before(() => {
  const tarball = join(
    PACKED,
    readdirSync(PACKED).find((name) => name.endsWith('.tgz')),
  );
  const npm = join(dirname(process.execPath), 'node_modules/npm/bin/npm-cli.js');
  mkdirSync(cwd);
  writeFileSync(join(cwd, 'package.json'), '{ "type": "module" }');
  const flags = [
    '--offline',
    '--cache',
    join(PACKED, 'cache'),
    '--registry',
    process.env.REGISTRY,
    '--no-audit',
    '--no-fund',
  ];
  execFileSync(process.execPath, [npm, 'install', ...flags, tarball], { cwd, stdio: 'pipe' });
});

test("the README's examples and the guide's run", async (t) => {
  const pages = readManual().filter(({ path }) => path === 'README.md' || path === 'docs/windows.md');
  writeBlocks(cwd, pages);
  await runExamples(t, cwd, pages);
});

test('the command is installed', () => {
  // Wine's cmd.exe cannot run the script that npm writes, so this runs what the script names.
  const script = readFileSync(join(cwd, 'node_modules/.bin/forkline.cmd'), 'utf8');
  const program = join(cwd, 'node_modules/.bin', /"%dp0%(\S+cli\.js)"/.exec(script)[1]);
  assert.match(execFileSync(process.execPath, [program, '--help'], { encoding: 'utf8' }), /Usage: forkline/);
});

test('what needs koffi says so', async (t) => {
  const main = async ({ sharedBuffer, spawn, say }) => {
    for (const use of [async () => sharedBuffer(1), () => spawn(Map, { maxRssMb: 100 })])
      say(await use().catch(({ code, message }) => `${code} ${message}`));
  };
  const { said, stderr } = await runParent(t, main, { cwd });
  assert.match(said[0], /^ERR_UNSUPPORTED sharedBuffer.*npm install koffi/, stderr);
  assert.match(said[1], /^ERR_UNSUPPORTED .*"maxRssMb".*npm install koffi/);
});

test('a spinning worker, its worker and its program end with a killed parent', async (t) => {
  const main = async ({ spawn, say, stay, subject }) => {
    const { object } = await spawn(new URL(subject));
    const started = [await object.startSleep(), ...(await object.nest(1, 'spinning'))];
    object.states.spinning();
    say(started);
    stay();
  };
  const parent = startParent(t, main, { cwd });
  const started = await parent.heard();
  const family = watchFamily(t, parent);
  assert.ok(started.every((pid) => family.pids.includes(pid)));
  kill(parent.pid);
  await family.gone();
});
