import assert from 'node:assert/strict';
import { test } from 'node:test';
import { match } from 'forkline/space';
import { eventsOf, roundTrip, shareSpace, writeAll } from './support.js';

let space;
shareSpace((shared) => (space = shared));
const all = () => space.readAll(match.any);

test('nobody sees a transaction until it commits, and then all of it', async () => {
  await space.write(['a']);
  const watch = space.watch(match.any);
  const result = await space.transaction(async (tx) => {
    await tx.take(['a']);
    tx.write(['b']);
    tx.pulse(['c']);
    assert.deepEqual(await all(), [['a']]);
    return 'done';
  });
  assert.equal(result, 'done');
  assert.deepEqual(await eventsOf(watch, 3), [
    ['take', ['a']],
    ['write', ['b']],
    ['pulse', ['c']],
  ]);
  await watch.return();
});

test('it sees its own writes and not its own takes', async () => {
  await writeAll(space, [[1], [2]]);
  await space.transaction(async (tx) => {
    assert.deepEqual(await tx.read([Number]), [1]);
    assert.deepEqual(await Promise.all([tx.take([Number]), tx.take([Number])]), [[1], [2]]);
    assert.equal(await tx.tryRead([Number]), undefined);
    const waiting = tx.take([Number]);
    tx.write([3]);
    tx.write([4]);
    assert.deepEqual([await waiting, await tx.read([Number])], [[3], [4]]);
  });
  assert.deepEqual(await all(), [[4]]);
});

test('a throw undoes it, and its operations are refused afterwards', async () => {
  await space.write(['a']);
  let kept;
  const failing = space.transaction(async (tx) => {
    kept = tx;
    await tx.take(['a']);
    tx.write(['b']);
    throw new Error('no');
  });
  await assert.rejects(failing, /no/);
  await assert.rejects(kept.take(['a']), { code: 'ERR_RELEASED' });
  assert.throws(() => kept.write(['c']), { code: 'ERR_RELEASED' });
  assert.deepEqual(await all(), [['a']]);
});

for (const method of ['read', 'take']) {
  test(`it starts again when the tuple of its ${method} goes while it waits for another`, async () => {
    await writeAll(space, [[1], [2]]);
    const seen = [];
    await space.transaction(async (tx) => {
      const [n] = await tx[method]([Number]);
      seen.push(n);
      await Promise.all([tx.take(['go']), n === 1 ? space.take([1]) : space.write(['go'])]);
    });
    assert.deepEqual(seen, [1, 2]);
  });
}

test('it starts again when a tuple comes whose absence it relied on', async () => {
  const claim = (name) =>
    space.transaction(async (tx) => {
      if (!(await tx.tryRead(['leader', String]))) tx.write(['leader', name]);
    });
  await Promise.all(['a', 'b', 'c'].map(claim));
  assert.deepEqual(await all(), [['leader', 'a']]);
});

test('two that each read what the other takes do not both commit', async () => {
  await writeAll(space, [['a'], ['b']]);
  const leave = (self, other) => space.transaction(async (tx) => (await tx.tryRead([other])) && tx.take([self]));
  await Promise.all([leave('a', 'b'), leave('b', 'a')]);
  assert.deepEqual(await all(), [['b']]);
});

test('a function that swallows its conflict still starts again', async () => {
  await space.write(['a']);
  let runs = 0;
  await space.transaction(async (tx) => {
    tx.write(['run', ++runs]);
    if (await tx.tryRead(['a'])) await space.take(['a']);
    await tx.tryRead(['b']).catch(() => {});
  });
  assert.deepEqual(await all(), [['run', 2]]);
});

test('its timeout covers all its tries', async () => {
  await space.write(['a']);
  const beaten = async (tx) => {
    await tx.take(['a']);
    tx.write(['never']);
    await Promise.all([space.tryTake(['a']), space.write(['a'])]);
  };
  await assert.rejects(space.transaction(beaten, { timeout: 50 }), { code: 'ERR_TIMEOUT' });
  assert.deepEqual(await all(), [['a']]);
});

test('an abort ends its wait, even one from its own first line', async () => {
  for (const early of [false, true]) {
    const controller = new AbortController();
    const abort = () => controller.abort(new Error('enough'));
    const task = (tx) => {
      if (early) abort();
      else roundTrip(space).then(abort);
      tx.write(['never']);
      return tx.take(['missing']);
    };
    await assert.rejects(space.transaction(task, { signal: controller.signal, timeout: 5000 }), /enough/);
  }
  await space.write(['missing']);
  assert.deepEqual(await all(), [['missing']]);
});

test('a write that the owner refuses fails all of it, once', async () => {
  const numbers = space.subspace('numbers', [Number]);
  await numbers.write([1]);
  let runs = 0;
  const failing = numbers.transaction(async (tx) => {
    runs++;
    await Promise.race([tx.take([1]), tx.read([99])]);
    tx.write([2]);
    tx.write(['text']);
  });
  await assert.rejects(failing, { code: 'ERR_INVALID_OPTION', message: /"numbers"/ });
  assert.deepEqual([runs, await all()], [1, [[1]]]);
});
