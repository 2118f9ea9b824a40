import assert from 'node:assert/strict';
import { getEventListeners } from 'node:events';
import { after, describe, test } from 'node:test';
import { pool, ref, release } from 'forkline';
import { runParent } from '../support/parents.js';
import { KILLED, tempFolder } from '../support/processes.js';
import { deferred, until } from '../support/wait.js';

class Jobs {
  state = { count: 0 };
  echo = (item) => item;
  pid = () => process.pid;
  call = ({ callback }) => callback();
  add = ({ counter, by }) => counter.add(by);
  open = (start) => ({ next: () => start + 1 });
  bytes = (length) => Buffer.alloc(length);
  push = (list) => list.push(0);
  bump = () => Object.assign(this.state, { count: this.state.count + 1 });
  block(ms) {
    if (ms > 0) Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ms);
    return process.pid;
  }
  check(item) {
    if (item === 'error') throw Object.assign(new RangeError('bad item'), { code: 'E_BAD' });
    if (item === 'odd') throw Object.assign(new Error('odd field'), { field: new WeakMap() });
    if (item === 'text') throw 'just text';
    if (item === 'die') process.kill(process.pid, 'SIGKILL');
    while (item === 'spin');
    return item === 'symbol' ? Symbol() : item;
  }
  dieOnce(item) {
    if (typeof item !== 'string' || require('node:fs').existsSync(item)) return item;
    require('node:fs').writeFileSync(item, '');
    process.kill(process.pid, 'SIGKILL');
  }
}

const range = (length) => Array.from({ length }, (_, index) => index);

async function all(results, into = []) {
  for await (const result of results) into.push(result);
  return into;
}

async function own(t, options) {
  const jobs = await pool(Jobs, options);
  t.after(() => jobs.shutdown());
  return jobs;
}

/** Checks that the item at index 500 fails as expected, after every result before it. */
async function failsAt500(jobs, method, item, expected) {
  const given = [];
  await assert.rejects(all(jobs.map(method, [...range(500), item, ...range(500)]), given), { index: 500, ...expected });
  assert.equal(given.length, 500);
}

const jobs = await pool(Jobs, { size: 2 });
await jobs.broadcast((worker) => worker.pid());

describe('map', () => {
  after(() => jobs.shutdown());

  test('takes any iterable, and keeps its order', async () => {
    assert.deepEqual(await all(jobs.map('echo', range(5000))), range(5000));
    assert.deepEqual(await all(jobs.map('echo', [undefined, null, -0].values())), [undefined, null, -0]);
    assert.deepEqual(await all(jobs.map('echo', 'ab')), ['a', 'b']);
    assert.deepEqual(await all(jobs.map('echo', [])), []);
  });

  test('a result that is ready waits for those before it only if ordered', async () => {
    for (const ordered of [true, false]) {
      const gate = deferred();
      const items = [{ callback: () => gate.promise }, { callback: () => 'second' }];
      const results = jobs.map('call', items, { ordered, onProgress: () => gate.resolve('first') });
      assert.deepEqual(await all(results), ordered ? ['first', 'second'] : ['second', 'first']);
    }
  });

  // In a process of its own, since the test runner makes every promise slow.
  test('a million items are read only a little ahead', async (t) => {
    const { said, stderr } = await runParent(t, async ({ pool, say }) => {
      const echoes = await pool(() => ({ echo: (item) => item }), { size: 2 });
      let [read, given, lead] = [0, 0, 0];
      function* million() {
        while (read < 1e6) yield read++;
      }
      for await (const result of echoes.map('echo', million())) {
        if (result === given) given++;
        lead = Math.max(lead, read - given);
      }
      say(given);
      say(lead);
    });
    assert.equal(said[0], 1e6, stderr);
    assert.ok(said[1] < 12_000, `${said[1]} ahead`);
  });

  for (const kind of ['sync', 'async']) {
    test(`an endless ${kind} generator is read lazily, and break ends it`, async () => {
      let [read, ended] = [0, false];
      function* sync() {
        try {
          for (;;) yield read++;
        } finally {
          ended = true;
        }
      }
      async function* wrapped() {
        yield* sync();
      }
      const results = jobs.map('echo', kind === 'sync' ? sync() : wrapped());
      await jobs.object.pid();
      assert.equal(read, 0);
      for await (const result of results) {
        if (result < 20_000) continue;
        await until(() => jobs.stats().busy + jobs.stats().queued === 0, 'the reading to stop');
        break;
      }
      assert.ok(read < 32_000, `${read} read`);
      assert.equal(ended, true);
    });
  }

  test('a source that waits for the last result gets it', async () => {
    let seen;
    async function* dialogue() {
      for (const item of range(20)) {
        seen = deferred();
        yield item;
        await seen.promise;
      }
    }
    let count = 0;
    for await (const result of jobs.map('echo', dialogue())) seen.resolve(assert.equal(result, count++));
    assert.equal(count, 20);
  });

  test("a source's own error comes after the results before it", async () => {
    const error = new Error('no more');
    function* broken() {
      yield* range(100);
      throw error;
    }
    const given = [];
    await assert.rejects(all(jobs.map('echo', broken()), given), (thrown) => thrown === error);
    assert.deepEqual(given, range(100));
  });

  test('a signal ends the loop with its reason, also while the source waits', async () => {
    const controller = new AbortController();
    const { signal } = controller;
    const reason = new Error('enough');
    async function* stalled() {
      yield 1;
      await deferred().promise;
    }
    const results = jobs.map('echo', stalled(), { signal });
    await results.next();
    const next = results.next();
    controller.abort(reason);
    await assert.rejects(next, (thrown) => thrown === reason);
    await assert.rejects(all(jobs.map('echo', [1], { signal })), (thrown) => thrown === reason);
    const unused = new AbortController().signal;
    await all(jobs.map('echo', [1], { signal: unused }));
    assert.deepEqual(getEventListeners(unused, 'abort'), []);
  });

  test('onProgress counts up to the total, and its error ends the loop', async () => {
    const reports = [];
    const onProgress = (report) => reports.push(report);
    await all(jobs.map('echo', range(300), { onProgress }));
    assert.ok(reports.length > 1 && reports.every((it, at) => it.completed > (reports[at - 1]?.completed ?? 0)));
    assert.deepEqual(reports.at(-1), { completed: 300, total: 300 });
    await all(jobs.map('echo', range(3).values(), { onProgress }));
    assert.deepEqual(reports.at(-1), { completed: 3, total: undefined });
    await assert.rejects(all(jobs.map('echo', [1], { onProgress: () => assert.fail('mine') })), /mine/);
  });

  test('an item that fails is named by its index', async () => {
    await failsAt500(jobs, 'check', 'error', { name: 'RangeError', code: 'E_BAD', stack: /at map \(item 500\)/ });
    await failsAt500(jobs, 'check', 'odd', { message: 'odd field' });
    await failsAt500(jobs, 'check', 'text', { message: 'just text (item 500)', cause: 'just text' });
    await failsAt500(jobs, 'check', 'symbol', { code: 'ERR_UNSENDABLE', message: /result.*item 500/ });
    await failsAt500(jobs, 'check', { deep: new WeakMap() }, { code: 'ERR_UNSENDABLE', message: /item\.deep.*500/ });
    await assert.rejects(all(jobs.map('check', [1, 'error', 2], { ordered: false })), { index: 1 });
    await assert.rejects(all(jobs.map('missing', [1])), { code: 'ERR_NO_SUCH_MEMBER', index: 0 });
  });

  test('bad arguments are refused', async () => {
    for (const args of [
      [1, []],
      ['echo', 5],
      ['echo', [], { order: true }],
    ]) {
      await assert.rejects(async () => all(jobs.map(...args)), { code: 'ERR_INVALID_OPTION' });
    }
  });

  for (const quick of [0, 10_000]) {
    test(`slow items spread evenly among ${2 * quick} quick ones`, async () => {
      const zeros = Array(quick).fill(0);
      const pids = await all(jobs.map('block', [...zeros, ...Array(20).fill(25), ...zeros]));
      const share = pids.slice(quick, quick + 20).filter((pid) => pid === jobs.pids[0]).length;
      assert.ok(share >= 6 && share <= 14, `${share} of 20`);
    });
  }

  test('each item and each result is a copy of its own', async () => {
    function* reused() {
      const item = { bytes: Buffer.alloc(1) };
      for (; item.bytes[0] < 200; item.bytes[0]++) yield item;
    }
    assert.deepEqual(
      (await all(jobs.map('echo', reused()))).map(({ bytes }) => bytes[0]),
      range(200),
    );
    assert.deepEqual(await all(jobs.map('push', Array(200).fill([]))), Array(200).fill(1));
    const states = await all(jobs.map('bump', range(200)));
    assert.ok(new Set(states.map(({ count }) => count)).size >= 100);
    const loops = range(50).map((id) => ({ id }));
    for (const loop of loops) loop.self = loop;
    for (const loop of await all(jobs.map('echo', loops))) assert.equal(loop.self, loop);
  });

  test('callbacks and references travel in items and results', async () => {
    assert.deepEqual(
      await all(
        jobs.map(
          'call',
          range(200).map((id) => ({ callback: () => id })),
        ),
      ),
      range(200),
    );
    let sum = 0;
    const counter = ref({ add: (by) => (sum += by) });
    await all(
      jobs.map(
        'add',
        range(100).map((by) => ({ counter, by })),
      ),
    );
    assert.equal(sum, 4950);
    for (const [index, opened] of (await all(jobs.map('open', range(50)))).entries()) {
      assert.equal(await opened.next(), index + 1);
      release(opened);
    }
  });

  test('large items arrive whole', async () => {
    const items = range(12).map((id) => (id % 3 ? { id, data: Buffer.alloc(2 ** 21, id) } : id));
    assert.deepEqual(await all(jobs.map('echo', items)), items);
  });

  test('large results after many small ones do not pile up for a slow reader', async () => {
    const start = jobs.stats().completed;
    let given = 0;
    for await (const { length } of jobs.map('bytes', [...Array(5000).fill(0), ...Array(400).fill(300_000)])) {
      given++;
      if (length === 0) continue;
      await until(() => jobs.stats().busy + jobs.stats().queued === 0, 'the work to stop');
      break;
    }
    const ahead = jobs.stats().completed - start - given;
    assert.ok(ahead < 50, `${ahead} results are held`);
  });

  test('an item or a result over the limit fails alone', async (t) => {
    const small = await own(t, { size: 1, maxMessageBytes: 100_000 });
    await failsAt500(small, 'echo', Buffer.alloc(200_000), { code: 'ERR_LIMIT' });
    await failsAt500(small, 'bytes', 200_000, { code: 'ERR_LIMIT' });
    const items = range(100).map((id) => ({ id, text: 'é'.repeat(5000) }));
    assert.deepEqual(await all(small.map('echo', items)), items);
  });

  test("a worker's death ends the loop at the first item of its batch", async (t) => {
    const mortal = await own(t, { size: 1 });
    const given = [];
    await assert.rejects(all(mortal.map('check', [...range(500), 'die', 1]), given), (error) => {
      assert.deepEqual([error.code, error.signal, error.index], ['ERR_WORKER_EXITED', KILLED.signal, given.length]);
      return true;
    });
    assert.deepEqual(await all(mortal.map('echo', [1])), [1]);
  });

  test('with retries a death loses nothing, and an item that always kills still ends the loop', async (t) => {
    const mortal = await own(t, { size: 2, retries: 1 });
    const items = [...range(500), `${tempFolder(t)}/died`, ...range(500)];
    assert.deepEqual(await all(mortal.map('dieOnce', items)), items);
    await assert.rejects(all(mortal.map('check', ['die'])), { code: 'ERR_WORKER_EXITED', index: 0 });
  });

  test('timeout is for each item, and not for their sum', async (t) => {
    const timed = await own(t, { size: 1, timeout: 400 });
    assert.equal((await all(timed.map('block', [...Array(500).fill(0), ...Array(12).fill(50)]))).length, 512);
    await assert.rejects(all(timed.map('check', ['spin'])), { code: 'ERR_TIMEOUT', index: 0 });
  });

  test('recycle.calls counts items', async (t) => {
    const recycled = await own(t, { size: 1, recycle: { calls: 10 } });
    const pids = await all(recycled.map('pid', range(30)));
    assert.equal(pids.length, 30);
    for (const pid of pids) assert.ok(pids.filter((other) => other === pid).length <= 10);
  });

  test('a shutdown midway ends the loop', async (t) => {
    const closing = await own(t, { size: 1 });
    const results = closing.map('echo', range(100_000), { onProgress: () => void closing.shutdown() });
    await assert.rejects(all(results), { code: 'ERR_SHUT_DOWN' });
    await assert.rejects(async () => all(closing.map('echo', [1])), { code: 'ERR_SHUT_DOWN' });
  });
});
