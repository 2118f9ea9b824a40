import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { joined, NEEDS_NATS, ownEngine, settingsFor, sharedEngine } from '../support/nats.js';
import { kill } from '../support/processes.js';
import { until } from '../support/wait.js';
import { checkedReigns, checkOneOrder, crew, logOf, member, now, settle } from './group-support.js';

const ids = (members) => members.map(({ id }) => id);

/** Checks that `witness` saw each sender's acknowledged numbers, and saw none twice or out of turn. */
function checkNumbers(witness, senders) {
  const events = witness.notes('event');
  for (const { id, notes } of senders) {
    const seen = events.filter(({ from, message }) => from === id && typeof message === 'number');
    const numbers = new Set(seen.map(({ message }) => message));
    assert.deepEqual(
      seen.map(({ message }) => message),
      [...numbers].sort((a, b) => a - b),
    );
    assert.deepEqual(
      notes('acknowledged').filter((number) => !numbers.has(number)),
      [],
    );
    for (const { code } of notes('refused')) assert.equal(code, 'ERR_NO_QUORUM');
  }
}

describe('a group whose engine loses a node', NEEDS_NATS, () => {
  test("keeps one order while one member joins, one is killed, and the stream's leader is killed", async (t) => {
    const engine = await ownEngine(t, { nodes: 3 });
    const settings = settingsFor(engine);
    const members = [];
    while (members.length < 4) members.push(await member(t, settings));
    const [first, second, third, victim] = members;
    const senders = [first, second, third];
    const streamLeader = await engine.leaderOf((await logOf(t, settings)).name);
    const passes = (count) => until(() => first.notes('acknowledged').length >= count, `${count} messages`);

    const sent = senders.map(({ object }) => object.count(0, 500));
    const cutShort = assert.rejects(victim.object.count(0, Infinity));
    const late = await member(t, settings);
    await Promise.all(sent);
    const rest = senders.map(({ object }) => object.count(500, 1000));
    await passes(550);
    await Promise.all([victim.kill(), streamLeader.kill(), cutShort]);
    await Promise.all(rest);
    await first.reaches('lose the dead member', (group) => !group.members.includes(victim.id));
    await settle([...senders, late]);

    checkOneOrder(first, [second, third, victim, late]);
    checkNumbers(first, members);
    for (const { notes } of senders) {
      assert.equal(notes('acknowledged').length + notes('refused').length, 1000);
      assert.ok(notes('acknowledged').includes(999));
    }
    assert.deepEqual((await late.object.standing()).members, ids([...senders, late]));
    assert.deepEqual(ids(checkedReigns([...members, late])), [first.id]);
  });

  test('has no quorum without most of the nodes, and goes on when they are back', async (t) => {
    const engine = await ownEngine(t, { nodes: 3 });
    const settings = settingsFor(engine);
    const members = [await member(t, settings), await member(t, settings)];
    const [first, second] = members;
    const sent = members.map(({ object }) => object.count(0, 600));
    await until(() => first.notes('acknowledged').length >= 300, 'messages');
    const down = engine.nodes.slice(1);
    await Promise.all(down.map((node) => node.kill()));
    for (const each of members) {
      await each.reaches('lose quorum', ({ quorate, isLeader }) => !quorate && !isLeader, 10_000);
      await assert.rejects(each.object.send('refused'), { code: 'ERR_NO_QUORUM', message: /Nothing was delivered/ });
    }
    await Promise.all(down.map((node) => node.start()));
    await first.reaches('lead again', ({ isLeader }) => isLeader);
    await Promise.all(sent);
    await settle(members);
    checkOneOrder(first, [second]);
    checkNumbers(first, members);
    assert.deepEqual(ids(checkedReigns(members)), [first.id]);
  });
});

describe('a group on three nodes', { ...NEEDS_NATS, concurrency: true }, () => {
  const engine = sharedEngine({ nodes: 3 });

  test('passes the lead on when the leader is killed, cut off or suspended, and never has two', async (t) => {
    const members = await crew(t, engine, 4);
    const [killed, cutOff, suspended, last] = members;
    const succeeds = async (heir, fault) => {
      const start = now();
      await fault();
      await heir.reaches('lead', ({ isLeader }) => isLeader);
      const [{ after }] = await until(() => heir.notes('led').length > 0 && heir.notes('led'), 'its note');
      assert.ok(after - start < 10_000, `it took ${after - start} ms`);
    };
    const comesBack = async (one, order) => {
      await one.reaches('come back', (group) => group.quorate && group.members.at(-1) === one.id);
      assert.deepEqual((await one.object.standing()).members, ids(order));
      await until(() => one.notes('quorate').length >= 2, 'its events');
      assert.deepEqual(one.notes('quorate'), [false, true]);
      assert.deepEqual(one.notes('leader'), [true, false]);
    };

    await succeeds(cutOff, killed.kill);

    const fails = (text, message) => assert.rejects(cutOff.object.send(text), { code: 'ERR_NO_QUORUM', message });
    const accepted = [];
    await succeeds(suspended, async () => {
      // The link goes with this message on it. Any sooner, and a heartbeat could get stuck first and keep it from leaving.
      const isStuck = cutOff.proxy.blackHoleFrom('lost on the way');
      accepted.push(fails('lost on the way', /may have been/));
      await Promise.race([isStuck, ...accepted]);
      accepted.push(fails('kept behind it', /Nothing was delivered/));
    });
    assert.equal((await cutOff.object.standing()).quorate, false);
    await fails('refused', /Nothing was delivered/);
    await Promise.all(accepted);
    cutOff.proxy.heal();
    await comesBack(cutOff, [suspended, last, cutOff]);

    await succeeds(last, () => kill(suspended.pid, 'SIGSTOP'));
    const onWaking = suspended.object.standing();
    kill(suspended.pid, 'SIGCONT');
    assert.equal((await onWaking).isLeader, false);
    await comesBack(suspended, [last, cutOff, suspended]);

    await settle([last, cutOff, suspended]);
    assert.deepEqual(ids(checkedReigns(members)), ids(members));
    const undelivered = ['lost on the way', 'kept behind it', 'refused'];
    assert.ok(!last.notes('event').some(({ message }) => undelivered.includes(message)));
  });

  test('lets only the three go on when five votes split three against two', async (t) => {
    const members = await crew(t, engine, 5, { expectedVotes: 5 });
    const [two, three] = [members.slice(0, 2), members.slice(2)];
    await two[0].reaches('lead', ({ isLeader }) => isLeader);
    for (const { proxy } of two) proxy.cut();
    await three[0].reaches('lead the three', (group) => group.isLeader && group.members.length === 3);
    await settle(three);
    for (const { object } of two) {
      const { quorate, isLeader } = await object.standing();
      assert.deepEqual({ quorate, isLeader }, { quorate: false, isLeader: false });
      await assert.rejects(object.send('minority'), { code: 'ERR_NO_QUORUM' });
    }

    // Two that do reach the engine are no majority either.
    await three[2].object.leave();
    await three[0].reaches('stop', ({ quorate, isLeader }) => !quorate && !isLeader);
    await assert.rejects(three[0].object.send('minority'), { code: 'ERR_NO_QUORUM', message: /expectedVotes/ });
    for (const { proxy } of two) proxy.heal();
    await settle(members.slice(0, 4));
    assert.deepEqual(ids(checkedReigns(members)), ids([two[0], three[0]]));
  });

  test('gives one outcome for each member: a value, an error, an unknown command, or that it left', async (t) => {
    const members = await crew(t, engine, 3);
    const [caller, thrower, dying] = members;
    const bare = await (await joined(t, caller.settings)).group('crew');
    const outcomes = await caller.object.execute('work', [{ [thrower.id]: 'throw', [dying.id]: 'die' }]);
    assert.deepEqual(
      outcomes.map(({ member, status, value, reason }) => [member, status, value ?? reason.code ?? reason]),
      [
        [caller.id, 'fulfilled', caller.pid],
        [thrower.id, 'rejected', new RangeError('out of paper')],
        [dying.id, 'rejected', 'ERR_DISCONNECTED'],
        [bare.id, 'rejected', 'ERR_NO_SUCH_MEMBER'],
      ],
    );
  });

  test('keeps one order while connections break again and again, and members come and go', async (t) => {
    const members = await crew(t, engine, 3);
    const [witness, ...shaken] = members;
    let sending = true;
    const sent = Promise.all(members.map(({ object }) => object.count(0, 400))).finally(() => (sending = false));
    const cluster = await joined(t, witness.settings);
    const guests = [];
    while (sending) {
      const guest = await cluster.group('crew');
      const { proxy } = shaken[guests.length % 2];
      if (guests.length < 12) {
        proxy.cut();
        proxy.heal();
      }
      await guest.send('hello');
      await guest.leave();
      const events = [];
      for await (const event of guest.events()) events.push(event);
      guests.push({ id: guest.id, notes: () => events });
    }
    await sent;
    await settle(members);
    checkOneOrder(witness, [...shaken, ...guests]);
    checkNumbers(witness, members);
  });

  test('takes in many that come at once to a group that is new', async (t) => {
    const settings = settingsFor(engine);
    const clusters = await Promise.all(Array.from({ length: 8 }, () => joined(t, settings)));
    const groups = await Promise.all(clusters.map((cluster) => cluster.group('crew')));
    await Promise.all(groups.map((group) => group.send('here')));
    for (const group of groups) await group.send('again');
    assert.deepEqual(groups[0].members.sort(), ids(groups).sort());
    for (const group of groups) assert.deepEqual(group.members, groups[0].members);
    const leaders = groups.filter((group) => group.isLeader);
    assert.deepEqual([leaders.length, leaders[0].term], [1, 1]);
    await Promise.all(groups.map((group) => group.leave()));
    const joins = [];
    for await (const { type, member } of leaders[0].events()) if (type === 'join') joins.push(member);
    assert.deepEqual(joins.sort(), ids(groups).sort());
    const next = await clusters[0].group('crew');
    assert.deepEqual([next.members, next.isLeader], [[next.id], true]);
  });
});
