import assert from 'node:assert/strict';
import { existsSync, writeFileSync } from 'node:fs';
import { test } from 'node:test';
import { spawn } from 'forkline';
import { tempFolder } from '../../support/processes.js';
import { connected, pair, SECRET, TCP } from '../../support/servers.js';
import { tidyAfterEach } from '../../support/tidy.js';
import { deferred, until } from '../../support/wait.js';

const { objectOf } = tidyAfterEach();
const MB = 2 ** 20;
const many = (length, make) => Promise.all(Array.from({ length }, (_, index) => make(index)));

async function server(options) {
  const { setTimeout: sleep } = await import('node:timers/promises');
  const counts = { started: 0, ended: 0 };
  const api = {
    async read(size, ms) {
      counts.started++;
      await sleep(ms);
      counts.ended++;
      return Buffer.alloc(size, 1);
    },
  };
  const { uri } = await (await import('forkline')).serve(api, options);
  return { uri, counts };
}

/** Makes its calls, and reads nothing until a file appears. */
async function client(uri, secret) {
  const { existsSync, writeFileSync } = await import('node:fs');
  const { block } = await import('../../support/wait.js');
  const { object } = await (await import('forkline')).connect(uri, { secret });
  return {
    warm: () => object.read(1, 0),
    async flood(count, ms, folder) {
      const calls = Array.from({ length: count }, () => object.read(2 ** 20, ms).then(({ length }) => length));
      await new Promise((resolve) => process.nextTick(resolve));
      writeFileSync(`${folder}/sent`, '');
      while (!existsSync(`${folder}/read`)) block(5);
      return Promise.all(calls);
    },
  };
}

for (const [name, options, isWarm] of [
  ['an async method', {}, false],
  ['a method whose last answer was small', {}, true],
  ['a threadsafe server', { threadsafe: true }, false],
]) {
  test(`a client that does not read is slowed and loses nothing, with ${name}`, async (t) => {
    const folder = tempFolder(t);
    const host = await objectOf(spawn(server, { args: [{ ...TCP, ...options }] }));
    const reader = await objectOf(spawn(client, { args: [await host.uri, SECRET] }));
    if (isWarm) await reader.warm();
    const sizes = reader.flood(600, options.threadsafe ? 0 : 100, folder);
    await until(() => existsSync(`${folder}/sent`), 'the calls');
    const isAtRest = ({ started, ended }) => ended > 1 && started === ended;
    await until(async () => isAtRest(await host.counts), 'the calls that were started to end');
    const other = await connected(t, { uri: await host.uri }, { secret: SECRET });
    await other.read(1, 300);
    const { started } = await host.counts;
    writeFileSync(`${folder}/read`, '');
    assert.deepEqual(await sizes, Array(600).fill(MB));
    assert.ok(started <= 150, `${started} calls ran`);
  });
}

test('calls that wait for a later one all start, in order', async (t) => {
  const gate = deferred();
  const order = [];
  const { remote } = await pair(
    t,
    { wait: (n) => order.push(n) && gate.promise, open: () => gate.resolve('open') },
    TCP,
  );
  const [answers] = await Promise.all([many(1000, (n) => remote.wait(n)), remote.open()]);
  assert.deepEqual([answers, order], [Array(1000).fill('open'), [...Array(1000).keys()]]);
});

test('a client that has shown that it reads gets all of many large answers that come at once', async (t) => {
  const gate = deferred();
  const large = Buffer.alloc(MB);
  const { remote } = await pair(t, { read: () => gate.promise, open: () => gate.resolve(large) }, TCP);
  const [sizes] = await Promise.all([many(200, async () => (await remote.read()).length), remote.open()]);
  assert.deepEqual(sizes, Array(200).fill(MB));
});

test("a lock's holder can call back in behind many that wait", async (t) => {
  const { remote } = await pair(t, { hold: (back) => back(), one: () => 1 }, { ...TCP, threadsafe: true });
  const [inner, rest] = await Promise.all([remote.hold(() => remote.one()), many(500, () => remote.one())]);
  assert.deepEqual([inner, rest], [1, Array(500).fill(1)]);
});

test('answers past what a client may leave unread fail alone, and say why', async (t) => {
  const gate = deferred();
  const large = Buffer.alloc(10 * MB);
  const { remote } = await pair(t, { read: () => gate.promise, open: () => gate.resolve(large) }, TCP);
  const outcomeOf = () =>
    remote.read().then(
      ({ length }) => length,
      ({ code }) => code,
    );
  const [outcomes] = await Promise.all([many(40, outcomeOf), remote.open()]);
  const delivered = outcomes.indexOf('ERR_LIMIT');
  assert.ok(delivered === 12 || delivered === 13, `${delivered} were delivered`);
  assert.deepEqual(outcomes, [...Array(delivered).fill(10 * MB), ...Array(40 - delivered).fill('ERR_LIMIT')]);
  assert.equal(await outcomeOf(), 10 * MB);
});
