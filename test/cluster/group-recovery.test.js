import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { joined, NEEDS_NATS, ownEngine, proxyTo, settingsFor, sharedEngine } from '../support/nats.js';
import { kill } from '../support/processes.js';
import { until } from '../support/wait.js';
import { checkedReigns, checkOneOrder, logOf, member, settle } from './group-support.js';

describe('a group on one node', { ...NEEDS_NATS, concurrency: true }, () => {
  const engine = sharedEngine();

  test('whose members have all died is taken over by a newcomer', async (t) => {
    const settings = settingsFor(engine);
    const dead = [await member(t, settings), await member(t, settings)];
    await Promise.all(dead.map((each) => each.kill()));
    const heir = await member(t, settings);
    const { members, term } = await heir.reaches('lead', ({ isLeader, members }) => isLeader && members.length === 1);
    assert.deepEqual(members, [heir.id]);
    assert.ok(term > 1);
  });

  test('goes on after the engine restarts, with the same members and term', async (t) => {
    const own = await ownEngine(t);
    const settings = settingsFor(own);
    const members = [await member(t, settings), await member(t, settings)];
    const [a, b] = members;
    await a.object.count(0, 800);
    await own.nodes[0].kill();
    const waiting = b.object.send('meanwhile');
    await own.nodes[0].start();
    await waiting;
    const late = await member(t, settings);
    await settle([a, b, late]);
    checkOneOrder(a, [b, late]);
    assert.equal(a.notes('event').filter(({ message }) => message === 'meanwhile').length, 1);
    const { members: ids, term } = await late.object.standing();
    assert.deepEqual([ids, term], [[a.id, b.id, late.id], 1]);
  });

  test('settles every call while the engine stays down', async (t) => {
    const own = await ownEngine(t);
    const cluster = await joined(t, settingsFor(own, { timeout: 3000 }));
    const [a, b] = [await cluster.group('crew'), await cluster.group('crew')];
    a.handle('hang', () => new Promise(() => {}));
    const running = assert.rejects(a.execute('hang'), { code: 'ERR_NO_QUORUM' });
    await a.send();
    await own.nodes[0].kill();
    await Promise.all([
      running,
      assert.rejects(a.send('lost'), { code: 'ERR_NO_QUORUM' }),
      assert.rejects(a.execute('hang', [], { timeout: 50 }), { code: 'ERR_TIMEOUT' }),
      assert.rejects(cluster.group('crew'), { code: 'ERR_NO_QUORUM' }),
      assert.rejects(b.send('lost'), { code: 'ERR_SHUT_DOWN' }),
      b.leave(),
    ]);
  });

  test('forms again when its log is deleted, with a higher term and never two leaders', async (t) => {
    const settings = settingsFor(engine);
    const proxy = await proxyTo(t, engine.nodes[0]);
    const [a, b] = [await member(t, { ...settings, ...proxy.settings }), await member(t, settings)];
    await b.object.count(0, 100);
    const log = await logOf(t, settings);
    proxy.blackHole();
    await log.delete();
    await b.reaches('lead', ({ isLeader }) => isLeader);
    proxy.heal();
    await a.reaches('come back', ({ quorate, leader }) => quorate && leader === b.id);
    await until(() => b.notes('led').length > 0, 'its note');
    assert.deepEqual(
      checkedReigns([a, b]).map(({ id }) => id),
      [a.id, b.id],
    );
  });

  test('keeps its log for a member that is away for a moment', async (t) => {
    const settings = settingsFor(engine);
    const proxy = await proxyTo(t, engine.nodes[0]);
    const witness = await (await joined(t, settings)).group('crew');
    const away = await member(t, { ...settings, ...proxy.settings });
    // The log is trimmed at 200 records. A short cut around that point stays well within the member's lease.
    const numbers = Array.from({ length: 210 }, (_, number) => number);
    for (const number of numbers) {
      if (number === 150) proxy.cut();
      await witness.send(number);
    }
    proxy.heal();
    await until(() => away.notes('event').length > numbers.length, 'it to catch up');
    assert.deepEqual(
      away
        .notes('event')
        .slice(1)
        .map(({ message }) => message),
      numbers,
    );
  });

  test('takes back a member whose place in the log has been trimmed away, and tells it that it was out', async (t) => {
    const settings = settingsFor(engine);
    const proxy = await proxyTo(t, engine.nodes[0]);
    const witness = await member(t, settings);
    const away = await member(t, { ...settings, ...proxy.settings });
    const log = await logOf(t, settings);
    kill(away.pid, 'SIGSTOP');
    proxy.cut();
    const { last_seq } = await log.state();
    await witness.reaches('remove it', ({ members }) => members.length === 1);
    await until(async () => {
      await witness.object.send('more');
      return (await log.state()).first_seq > last_seq + 10;
    }, 'a trim');
    proxy.heal();
    kill(away.pid, 'SIGCONT');
    await witness.reaches('take it back', ({ members }) => members.length === 2);
    await settle([witness, away]);
    assert.deepEqual(
      away.notes('event').map(({ type }) => type),
      ['join', 'leave', 'join', 'message'],
    );
    checkOneOrder(witness, [away]);
  });
});
