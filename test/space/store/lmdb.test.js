import assert from 'node:assert/strict';
import { cpSync, mkdirSync, readdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import { createSpace, match } from 'forkline/space';
import { kill, processTable, ROOT, startNode, tempFolder } from '../../support/processes.js';
import { randomFor } from '../../support/random.js';
import { until } from '../../support/wait.js';
import { TUPLES } from './values.js';

async function open(t, dir) {
  const space = await createSpace({ dir });
  t.after(() => space.close());
  return space;
}

async function crash(space) {
  kill(space.pid);
  await space.close();
}

test('an owner killed under transfers keeps every acknowledged one, and the total', async (t) => {
  const dir = tempFolder(t);
  const random = randomFor(1, 0);
  const acknowledged = [];
  let space = await open(t, dir);
  for (const account of [0, 1, 2, 3]) await space.write({ account, balance: 100 });
  let next = 0;
  const transfer = async () => {
    const [id, from, amount] = [next++, random.below(4), random.below(50)];
    const to = (from + 1 + random.below(3)) % 4;
    await space.transaction(async (tx) => {
      for (const [account, change] of [
        [from, -amount],
        [to, amount],
      ]) {
        const { balance } = await tx.take({ account, balance: Number });
        tx.write({ account, balance: balance + change });
      }
      tx.write({ id, from, to, amount });
    });
    acknowledged.push(id);
  };
  for (let round = 0; round < 10; round++) {
    await transfer();
    const lanes = Promise.allSettled(
      [0, 1, 2].map(async () => {
        for (;;) await transfer();
      }),
    );
    await sleep(random.below(80));
    kill(space.pid);
    for (const { reason } of await lanes) assert.equal(reason.code, 'ERR_WORKER_EXITED');
    await space.close();

    space = await open(t, dir);
    const log = await space.readAll({ id: Number, from: Number, to: Number, amount: Number });
    const ids = new Set(log.map(({ id }) => id));
    assert.equal(ids.size, log.length);
    assert.deepEqual(
      acknowledged.filter((id) => !ids.has(id)),
      [],
    );
    const expected = [0, 1, 2, 3].map((account) => ({ account, balance: 100 }));
    for (const { from, to, amount } of log) {
      expected[from].balance -= amount;
      expected[to].balance += amount;
    }
    const accounts = await space.readAll({ account: Number, balance: Number });
    assert.deepEqual(
      accounts.sort((a, b) => a.account - b.account),
      expected,
    );
  }
});

test('a crash keeps lifetimes and order, returns leases, and drops ephemeral tuples', async (t) => {
  const dir = tempFolder(t);
  const first = await open(t, dir);
  for (const name of ['leased', 'taken', 'completed', 'in a transaction']) await first.write([name]);
  await first.lease(['leased'], { ttl: 1e9 });
  await first.take(['taken']);
  await (await first.lease(['completed'])).complete(['result']);
  await (await first.write(['cancelled'])).cancel();
  await first.write(['ephemeral'], { ephemeral: true });
  await (await first.write(['lengthened'], { ttl: 1000 })).renew(1e9);
  await (await first.write(['shortened'], { ttl: 1e9 })).renew(1000);
  const due = Date.now() + 1000;
  await assert.rejects(
    first.transaction(async (tx) => {
      await tx.take(['in a transaction']);
      tx.write(['uncommitted']);
      await crash(first);
    }),
  );
  await until(() => Date.now() > due, 'the ttl to pass');
  const second = await open(t, dir);
  assert.deepEqual((await second.readAll(match.any)).flat(), ['leased', 'in a transaction', 'result', 'lengthened']);
});

test('a ttl still runs after a reopen, and ticks go on', async (t) => {
  const dir = tempFolder(t);
  const first = await open(t, dir);
  await first.write(['brief'], { ttl: 2000 });
  await first.pulse(['tick 2']);
  await crash(first);
  const second = await open(t, dir);
  await until(async () => !(await second.tryRead(['brief'])), 'the tuple to expire');
  const changes = second.watch(['new']);
  await second.write(['new']);
  assert.ok((await changes.next()).value.tick > 2);
  await changes.return();
});

test('a take that its taker has not confirmed is undone by a crash', async (t) => {
  const dir = tempFolder(t);
  const first = await open(t, dir);
  const program = `const space = await (await import('forkline/space')).connectSpace(process.argv[1]);
    void space.take(['job']);
    await space.tryRead(['job']);
    console.log('waiting');
    process.kill(process.pid, 'SIGSTOP');`;
  const taker = startNode(t, ['--input-type=module', '-e', program, first.uri]);
  await taker.line();
  await until(() => processTable().some(({ pid, state }) => pid === taker.pid && state === 'T'), 'the taker to stop');
  await first.write(['job']);
  assert.equal(await first.tryRead(['job']), undefined);
  await crash(first);
  assert.deepEqual(await (await open(t, dir)).readAll(match.any), [['job']]);
});

test('every kind of value is the same after a reopen', async (t) => {
  const dir = tempFolder(t);
  const tuples = [...TUPLES, [2n ** 100_000n], [Object.assign([], { 4000000000: 1 })]];
  const first = await open(t, dir);
  await Promise.all(tuples.map((tuple) => first.write(tuple)));
  await first.close();
  assert.deepEqual(await (await open(t, dir)).readAll(match.any), tuples);
});

test('of several owners of a folder one wins, and the others are told who', async (t) => {
  const dir = join(tempFolder(t), 'new', 'state');
  const outcomes = await Promise.allSettled([0, 1, 2].map(() => open(t, dir)));
  const winners = outcomes.flatMap(({ value }) => value ?? []);
  assert.equal(winners.length, 1);
  const [owner] = winners;
  const inUse = { code: 'ERR_STORAGE', message: new RegExp(`in use by process ${owner.pid}\\b`) };
  for (const { reason } of outcomes) if (reason) await assert.rejects(Promise.reject(reason), inUse);
  await owner.write(['kept']);
  const alias = join(tempFolder(t), 'alias');
  symlinkSync(dir, alias);
  await assert.rejects(open(t, alias), inUse);
  await crash(owner);
  assert.deepEqual(await (await open(t, alias)).readAll(match.any), [['kept']]);
});

test('without lmdb, a space works in memory and says what "dir" needs', async (t) => {
  const project = tempFolder(t);
  const modules = join(project, 'node_modules');
  mkdirSync(modules);
  for (const name of ['dist', 'package.json'])
    cpSync(join(ROOT, name), join(modules, 'forkline', name), { recursive: true });
  for (const name of readdirSync(join(ROOT, 'node_modules'))) {
    if (name !== 'lmdb' && name !== 'forkline') symlinkSync(join(ROOT, 'node_modules', name), join(modules, name));
  }
  const program = `import { createSpace } from 'forkline/space';
    await (await createSpace()).close();
    await createSpace({ dir: 'state' }).catch(({ code, message }) => console.log(code, message));`;
  writeFileSync(join(project, 'main.mjs'), program);
  const { code, stdout, stderr } = await startNode(t, ['main.mjs'], { cwd: project }).ended;
  assert.equal(code, 0, stderr);
  assert.match(stdout, /^ERR_UNSUPPORTED .*npm install lmdb/);
  assert.deepEqual(readdirSync(project).sort(), ['main.mjs', 'node_modules']);
});

test('a transaction that meets a conflict and then loses its owner rejects with the death', async (t) => {
  const space = await open(t, tempFolder(t));
  await space.write(['contested']);
  const outcome = space.transaction(async (tx) => {
    await tx.take(['contested']);
    await space.take(['contested']);
    tx.write(['late']);
    await null;
    // The owner answers the write meanwhile. That answer is read only once the commit has been sent.
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 200);
    kill(space.pid);
  });
  await assert.rejects(outcome, { code: 'ERR_WORKER_EXITED' });
});
