import assert from 'node:assert/strict';
import { once } from 'node:events';
import { createWriteStream, readFileSync } from 'node:fs';
import { appendFile } from 'node:fs/promises';
import { createServer } from 'node:http';
import { text } from 'node:stream/consumers';
import { test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import { gzip } from 'node:zlib';
import { pool, run, runSync, spawn } from 'forkline';
import { runParent, startParent } from '../support/parents.js';
import { tempFolder } from '../support/processes.js';
import { tidyAfterEach } from '../support/tidy.js';
import { until } from '../support/wait.js';

const { keep } = tidyAfterEach();
const CLEAN = { code: 0, signal: null };
/** A child that waited for what it should not would fail its test by taking this long. */
const grace = Infinity;

function leaveThingsOpen() {
  setInterval(() => {}, 5);
  createServer().listen(0, '127.0.0.1');
  const again = () => setImmediate(again);
  again();
  void (async () => {
    for (;;) await sleep(1);
  })();
}

test('the work of beforeExit is waited for, and what was left open is not', async (t) => {
  const file = `${tempFolder(t)}/log`;
  const source = (word) => {
    leaveThingsOpen();
    const write = () => gzip(Buffer.alloc(2 ** 22), () => void appendFile(file, `${word}\n`));
    process.once('beforeExit', () => void setTimeout(write, 30));
    if (word === 'thrown') throw new Error('failed');
    return {};
  };
  assert.deepEqual(await (await spawn(source, { args: ['spawn'], grace })).shutdown(), CLEAN);
  await run(source, { args: ['run'], grace });
  runSync(source, { args: ['runSync'], grace });
  await assert.rejects(run(source, { args: ['thrown'], grace }), /failed/);
  assert.equal(readFileSync(file, 'utf8'), 'spawn\nrun\nrunSync\nthrown\n');
});

test('beforeExit fires again for as long as it starts work, after dispose and before exit', async () => {
  const source = () => {
    let left = 2;
    process.on('beforeExit', (code) => {
      console.log('beforeExit', code);
      setTimeout(() => {}, 60_000).unref();
      if (left-- > 0) setTimeout(() => {}, 1);
    });
    process.on('exit', () => console.log('exit'));
    return { [Symbol.dispose]: () => console.log('dispose') };
  };
  const worker = await spawn(source, { stdio: 'pipe', grace });
  const [output] = await Promise.all([text(worker.stdout), worker.shutdown()]);
  assert.equal(output, `dispose\n${'beforeExit 0\n'.repeat(3)}exit\n`);
});

test('a listener can use a kept-alive connection, a callback and a worker of its own', async (t) => {
  const heard = [];
  const server = createServer(async ({ url }, response) => {
    await sleep(30);
    heard.push(url);
    response.end();
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  t.after(() => server.close());
  const source = async (url, tell) => {
    const post = (path) => fetch(url + path).then((response) => response.text());
    const inner = await (await import('forkline')).spawn('node:path');
    await post('/first');
    process.once('beforeExit', () => {
      post('/second')
        .then(() => post('/third'))
        .then(() => inner.object.join('a', 'b'))
        .then(tell);
    });
    return {};
  };
  const args = [`http://127.0.0.1:${server.address().port}`, (word) => void heard.push(word)];
  assert.deepEqual(await (await spawn(source, { args, grace })).shutdown(), CLEAN);
  assert.deepEqual(heard, ['/first', '/second', '/third', 'a/b']);
});

test('a write under way arrives', async (t) => {
  const file = `${tempFolder(t)}/large`;
  const write = () => {
    leaveThingsOpen();
    const stream = createWriteStream(file);
    for (let count = 0; count < 64; count++) stream.write(Buffer.alloc(2 ** 20));
  };
  await run(write, { grace });
  assert.equal(readFileSync(file).length, 2 ** 26);
});

test('beforeExit fires in each of the threads', async (t) => {
  const file = `${tempFolder(t)}/log`;
  const init = () => void process.once('beforeExit', () => void sleep(20).then(() => appendFile(file, 'flushed\n')));
  assert.deepEqual(await (await spawn('node:path', { threads: 2, init, grace })).shutdown(), CLEAN);
  assert.equal(readFileSync(file, 'utf8'), 'flushed\n'.repeat(2));
});

test('a listener that throws or rejects is an uncaught error', async () => {
  for (const listener of [() => JSON.parse('{'), async () => JSON.parse('{')]) {
    const worker = await spawn(() => void process.once('beforeExit', listener) ?? {}, { stdio: 'pipe', grace });
    const [errors, status] = await Promise.all([text(worker.stderr), worker.shutdown()]);
    assert.equal(status.code, 1);
    assert.match(errors, /SyntaxError/);
  }
});

test('a listener that outlasts grace is cut off with a warning', async (t) => {
  const { stderr } = await runParent(t, async ({ run }) => {
    await run(() => void process.once('beforeExit', () => setTimeout(() => {}, 60_000)), { grace: 1000, name: 'slow' });
  });
  assert.match(stderr, /Worker \d+ of "slow" had to end before its writes and its "beforeExit" listeners had finished/);
});

for (const start of ['run', 'runSync']) {
  test(`output that grace cuts off gives a warning, with ${start}`, async (t) => {
    const main = async (forkline, start) => {
      await forkline[start](() => console.log('.'.repeat(2 ** 24)), { grace: 500 });
    };
    const { child, output, ended } = startParent(t, main, { args: [start] });
    child.stdout.pause();
    await until(() => /before all its output had been read/.test(output.stderr), 'the warning');
    child.stdout.resume();
    assert.equal((await ended).code, 0);
  });
}

test("a pool's output is merged at line ends, also while workers are recycled", async () => {
  const source = () => ({
    async say(word) {
      for (let line = 0; line < 20; line++) {
        process.stdout.write(`${word} `);
        await sleep(1);
        process.stdout.write(`${word.repeat(line * 5000)}\n`);
      }
    },
  });
  for (const options of [{ size: 2 }, { size: 1, concurrency: 1, recycle: { calls: 1 } }]) {
    const workers = await pool(source, { stdio: 'pipe', grace, ...options });
    await workers.resize(options.size);
    const output = text(workers.stdout);
    await Promise.all([...'abc'].map((word) => workers.object.say(word)));
    await workers.shutdown();
    const lines = (await output).split('\n');
    assert.deepEqual([lines.length, lines.filter((line) => !/^(\w) \1*$/.test(line))], [61, ['']]);
  }
});

test('an unfinished line is not lost, is not joined to another, and does not wait in a pool of one', async () => {
  const source = () => ({ write: (words) => void process.stdout.write(words) });
  const two = await pool(source, { size: 2, stdio: 'pipe' });
  await two.broadcast((object) => object.write('whole\nrest'));
  await two.shutdown();
  assert.equal(await text(two.stdout), 'whole\nwhole\nrest\nrest');

  const one = await keep(pool(source, { size: 1, stdio: 'pipe' }));
  await one.object.write('prompt> ');
  assert.equal(String(await once(one.stdout, 'data')), 'prompt> ');
});
