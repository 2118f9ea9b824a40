import assert from 'node:assert/strict';
import { once } from 'node:events';
import { get } from 'node:http';
import { test } from 'node:test';
import { packedApp } from '../support/packed.js';
import { startNode } from '../support/processes.js';
import { until } from '../support/wait.js';
import { outputOf, resultsIn } from './support.js';

/** Starts one worker, and prints what is then below this process and what the worker took over from it. */
async function report({ spawn }, support) {
  const worker = await spawn(() => ({
    debugged: require('node:inspector').url() !== undefined,
    flags: `${process.execArgv} ${process.env.NODE_OPTIONS}`.match(/--(inspect|test|watch|input)\S*/g),
  }));
  const { descendantsOf, guardianOf } = await import(support);
  const guardian = guardianOf(process.pid);
  const others = descendantsOf(process.pid).filter((pid) => pid !== guardian && pid !== worker.pid);
  const { debugged, flags } = worker.object;
  console.log('RESULT', JSON.stringify({ others, debugged: await debugged, flags: await flags }));
  await worker.shutdown();
}

const ONE_CHILD = [{ others: [], debugged: false, flags: null }];
const call = (library) => `(${report})(${library}, '${import.meta.resolve('../support/processes.js')}')`;
const SCRIPT = `void ${call("require('forkline')")}`;
const MODULE = `await ${call("await import('forkline')")}`;

const cwd = packedApp({
  'app.cjs': SCRIPT,
  'app.mjs': MODULE,
  'empty.cjs': '',
  'indirect.cjs': "require('./app.cjs')",
  'indirect.mjs': "import './app.mjs'",
});

const STARTS = {
  '--inspect': [['--inspect=127.0.0.1:0', 'app.mjs']],
  '--inspect in NODE_OPTIONS': [['app.mjs'], '--inspect=127.0.0.1:0'],
  '-e': [['-e', SCRIPT]],
  '-p': [['-p', SCRIPT]],
  '--input-type': [['--input-type', 'module', '-e', MODULE]],
  '--input-type in NODE_OPTIONS': [['-e', MODULE], '--input-type=module'],
  '--test': [['--test', '--test-reporter=spec', 'app.mjs']],
  '--test-reporter in NODE_OPTIONS': [['--test', 'app.mjs'], '--test-reporter=spec'],
  'a required script that spawns': [['-r', './app.cjs', 'empty.cjs']],
  'an imported script that awaits a worker': [['--import', './app.mjs', 'empty.cjs']],
  'a script in NODE_OPTIONS that spawns': [['empty.cjs'], '--require ./app.cjs'],
  'a required script whose dependency spawns': [['-r', './indirect.cjs', 'empty.cjs']],
  'an imported script whose dependency awaits a worker': [['--import', './indirect.mjs', 'empty.cjs']],
  'a script in NODE_OPTIONS whose dependency awaits a worker': [['empty.cjs'], '--import ./indirect.mjs'],
};

for (const [name, [args, NODE_OPTIONS]] of Object.entries(STARTS)) {
  test(`a parent started with ${name} has one child`, async (t) => {
    assert.deepEqual(resultsIn(await outputOf(startNode(t, args, { cwd, env: { NODE_OPTIONS } }))), ONE_CHILD);
  });
}

/** Attaches as a debugger does, lets the process run, and leaves. */
async function resume({ output }) {
  const address = () => /ws:(\S+)\n/.exec(output.stderr)?.[1];
  await until(address, 'the inspector to listen');
  const headers = { connection: 'Upgrade', upgrade: 'websocket', 'sec-websocket-key': btoa('sixteen  letters') };
  const [, socket] = await once(get(`http:${address()}`, { headers }), 'upgrade');
  const command = Buffer.from(JSON.stringify({ id: 1, method: 'Runtime.runIfWaitingForDebugger' }));
  // One WebSocket text frame, with a mask of zeros.
  socket.write(Buffer.concat([Buffer.of(0x81, 0x80 | command.length, 0, 0, 0, 0), command]));
  await once(socket, 'data');
  socket.destroy();
}

const BREAK = '--inspect-brk=127.0.0.1:0';
for (const [where, flags, NODE_OPTIONS] of [
  ['its command', [BREAK]],
  ['NODE_OPTIONS', [], BREAK],
]) {
  test(`a parent with --inspect-brk in ${where} pauses, and its child does not`, async (t) => {
    const parent = startNode(t, [...flags, 'app.mjs'], { cwd, env: { NODE_OPTIONS } });
    await resume(parent);
    assert.deepEqual(resultsIn(await outputOf(parent)), ONE_CHILD);
    assert.equal(parent.output.stderr.match(/Debugger listening/g).length, 1);
  });
}

// With --watch in NODE_OPTIONS, Node 20 does not start, and 24.16 forks itself without end (nodejs/node#61740).
// 24.24 is mended. Untried versions from the time of that fault are left out, since they may fork without end too.
const [major, minor] = process.versions.node.split('.').map(Number);
const WATCHES_FROM_ENV = major > 26 || (major === 24 && minor >= 24);

const WATCHES = {
  '--watch': [['--watch']],
  '--watch-preserve-output in NODE_OPTIONS': [['--watch'], '--watch-preserve-output'],
  '--watch in NODE_OPTIONS': [[], '--watch', !WATCHES_FROM_ENV && 'not known to be safe on this Node'],
};

for (const [name, [flags, NODE_OPTIONS, skip]] of Object.entries(WATCHES)) {
  test(`a parent started with ${name} has one child`, { skip }, async (t) => {
    const { output } = startNode(t, [...flags, 'app.mjs'], { cwd, env: { NODE_OPTIONS } });
    await until(
      () => /(Completed|Failed) running/.test(output.stdout),
      () => `the run to end: ${output.stderr}`,
    );
    assert.deepEqual(resultsIn(output.stdout), ONE_CHILD);
  });
}
