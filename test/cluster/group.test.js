import assert from 'node:assert/strict';
import { once } from 'node:events';
import { describe, test } from 'node:test';
import { joined, NEEDS_NATS, settingsFor, sharedEngine } from '../support/nats.js';
import { deferred, until } from '../support/wait.js';
import { logOf, take } from './group-support.js';

describe('a group', NEEDS_NATS, () => {
  const engine = sharedEngine();

  /** Members of a new group, oldest first, each of which knows of them all. */
  async function crew(t, count, options) {
    const settings = settingsFor(engine);
    const cluster = await joined(t, settings);
    const groups = [];
    while (groups.length < count) groups.push(await cluster.group('crew', options));
    await until(() => groups.every(({ members }) => members.length === count), 'all to be known');
    return Object.assign(groups, { cluster, settings });
  }

  /** The messages that a member that has left saw. */
  async function messagesOf(group) {
    await group.leave();
    const messages = [];
    for await (const event of group.events()) if (event.type === 'message') messages.push(event.message);
    return messages;
  }

  describe('messages', () => {
    test("come with joins and leaves in one order, from the member's own join", async (t) => {
      const groups = await crew(t, 1);
      const [a] = groups;
      await a.send('before');
      const b = await groups.cluster.group('crew');
      await b.send('during');
      await b.leave();
      const shared = [
        { type: 'join', member: b.id, members: [a.id, b.id] },
        { type: 'message', from: b.id, message: 'during' },
      ];
      assert.deepEqual(await take(a.events(), 5), [
        { type: 'join', member: a.id, members: [a.id] },
        { type: 'message', from: a.id, message: 'before' },
        ...shared,
        { type: 'leave', member: b.id, members: [a.id] },
      ]);
      assert.deepEqual(await take(b.events(), 3), [...shared, undefined]);
    });

    test("sent together stay together, and each sender's keep their order", async (t) => {
      const groups = await crew(t, 3);
      const rounds = Array.from({ length: 100 }, (_, round) => round);
      const parts = (who, round) => [0, 1, 2].map((part) => ({ who, round, part }));
      const sendAll = async (group, who) => {
        for (const round of rounds)
          await (round % 5 ? void group.send(...parts(who, round)) : group.send(...parts(who, round)));
        await group.send();
      };
      await Promise.all(groups.map(sendAll));
      for (const group of groups) await group.send();
      const [seen, ...others] = await Promise.all(groups.map(messagesOf));
      for (const other of others) assert.deepEqual(other, seen);
      const firsts = seen.filter(({ part }) => part === 0);
      assert.deepEqual(
        seen,
        firsts.flatMap(({ who, round }) => parts(who, round)),
      );
      for (const who of groups.keys())
        assert.deepEqual(
          firsts.filter((first) => first.who === who).map(({ round }) => round),
          rounds,
        );
    });

    test('are copies, taken when they are sent', async (t) => {
      const [group] = await crew(t, 1);
      const make = () => ({ map: new Map([[1n, new Date(5)]]), bytes: Buffer.from('abc'), nothing: undefined });
      const message = make();
      const sent = group.send(message, undefined, null);
      message.bytes.fill(0);
      await sent;
      assert.deepEqual(await messagesOf(group), [make(), undefined, null]);
    });

    test('that cannot be sent, or are too large, are refused with those sent together', async (t) => {
      const [group] = await crew(t, 1);
      await assert.rejects(
        group.send('with it', () => {}),
        { code: 'ERR_UNSENDABLE', message: /only copies/ },
      );
      await assert.rejects(group.send('with it', new WeakMap()), { code: 'ERR_UNSENDABLE' });
      const half = Buffer.alloc(600_000);
      await assert.rejects(group.send(half, Buffer.from(half)), { code: 'ERR_LIMIT', message: /max_payload/ });
      await group.send('after');
      assert.deepEqual(await messagesOf(group), ['after']);
    });

    test('of the largest size go, also when several wait', async (t) => {
      const [group] = await crew(t, 1);
      const events = group.events();
      const large = Buffer.alloc(2 ** 20 - 4096 - 64, 7);
      await Promise.all([group.send('small'), group.send(large), group.send(large)]);
      assert.deepEqual(
        (await take(events, 4)).slice(1).map(({ message }) => message),
        ['small', large, large],
      );
    });

    test('that the log has twice are delivered once, and not to one who joined between the two', async (t) => {
      const groups = await crew(t, 2);
      const [a, b] = groups;
      const log = await logOf(t, groups.settings);
      const overheard = log.overhear('only once');
      await log.flush();
      await a.send('only once');
      const { appendAgain } = await overheard;
      await appendAgain();
      const late = await groups.cluster.group('crew');
      await appendAgain();
      await late.send('end');
      for (const group of groups) await group.send();
      assert.deepEqual(await messagesOf(late), ['end']);
      for (const group of [a, b]) assert.deepEqual(await messagesOf(group), ['only once', 'end']);
    });
  });

  describe('events()', () => {
    test('gives each reader its own copy, and a later reader what comes from then on', async (t) => {
      const [group] = await crew(t, 1);
      const first = group.events();
      await group.send('early');
      const second = group.events();
      await group.send({ n: 1 });
      const [, early, mine] = await take(first, 3);
      assert.equal(early.message, 'early');
      mine.message.n++;
      assert.deepEqual((await second.next()).value.message, { n: 1 });
    });

    test('ends a reader that waits when it is closed, or when the member leaves', async (t) => {
      const [group] = await crew(t, 1);
      await group.events().return();
      const [closed, kept] = [group.events(), group.events()];
      const [stopped, left] = [closed.next(), kept.next()];
      await closed.return();
      assert.equal((await stopped).done, true);
      await group.leave();
      assert.equal((await left).done, true);
      assert.equal((await group.events().next()).done, true);
    });

    test('keeps no more than 1 MiB for a first reader that has not come', async (t) => {
      const [group] = await crew(t, 1);
      for (let count = 0; count < 2; count++) await group.send(Buffer.alloc(600_000));
      const events = group.events();
      await group.send('now');
      assert.equal((await events.next()).value.message, 'now');
    });

    test('fails a reader that is 128 MiB behind, after what it has, and the group goes on', async (t) => {
      const [group] = await crew(t, 1);
      const slow = group.events();
      const large = Buffer.alloc(1_000_000);
      for (let count = 0; count < 140; count++) await group.send(large);
      let read = 0;
      const readAll = async () => {
        for await (const { type } of slow) if (type === 'message') read++;
      };
      await assert.rejects(readAll, { code: 'ERR_LIMIT', message: /events\(\) again/ });
      assert.equal(read, Math.ceil(2 ** 27 / large.length));
      const fresh = group.events();
      await group.send('on');
      assert.equal((await fresh.next()).value.message, 'on');
    });
  });

  describe('members', () => {
    test('hand the lead to the next oldest as they leave or are disposed, with no wait for a lease', async (t) => {
      const [a, b, c] = await crew(t, 3);
      assert.deepEqual([a.isLeader, b.isLeader, c.leader, c.term], [true, false, a.id, 1]);
      const resigned = once(a, 'leader');
      const leaving = a.leave();
      assert.equal(a.isLeader, false);
      const promoted = once(b, 'leader');
      await leaving;
      await b.send();
      assert.deepEqual([b.isLeader, b.term, b.members], [true, 2, [b.id, c.id]]);
      assert.deepEqual([await resigned, await promoted], [[false], [true]]);
      await b[Symbol.asyncDispose]();
      await c.send();
      assert.deepEqual([c.isLeader, c.term], [true, 3]);
    });

    test('that leave finish what they sent, and refuse more', async (t) => {
      const [a, b] = await crew(t, 2);
      const sent = [a.send(1), a.send(2)];
      const leaving = a.leave();
      await assert.rejects(a.send(3), { code: 'ERR_SHUT_DOWN' });
      await Promise.all([...sent, leaving, a.leave()]);
      await assert.rejects(a.execute('any'), { code: 'ERR_SHUT_DOWN' });
      assert.equal(a.quorate, false);
      await b.send();
      assert.deepEqual(await messagesOf(b), [1, 2]);
    });

    test('join thirty at once, and leave at once when their cluster closes', async (t) => {
      const settings = settingsFor(engine);
      const cluster = await joined(t, settings);
      const groups = await Promise.all(Array.from({ length: 30 }, () => cluster.group('crew')));
      await Promise.all(groups.map((group) => group.send()));
      assert.equal(new Set(groups[0].members).size, 30);
      for (const group of groups) assert.deepEqual(group.members, groups[0].members);
      assert.equal(groups.filter((group) => group.isLeader).length, 1);
      await cluster.close();
      await assert.rejects(cluster.group('crew'), { code: 'ERR_SHUT_DOWN' });
      const next = await (await joined(t, settings)).group('crew');
      assert.deepEqual([next.members, next.isLeader], [[next.id], true]);
      assert.ok(next.term > groups[0].term);
    });

    test('take no notice of a view that the engine let in after another had taken its place', async (t) => {
      const groups = await crew(t, 1);
      const [a] = groups;
      const log = await logOf(t, groups.settings);
      const overheard = log.overhear('"seats"');
      await log.flush();
      const gone = await groups.cluster.group('crew');
      const { appendAgain } = await overheard;
      await gone.leave();
      await appendAgain();
      const late = await groups.cluster.group('crew');
      await a.send('end');
      assert.deepEqual(late.members, [a.id, late.id]);
      assert.deepEqual(
        (await take(a.events(), 5)).map(({ members, message }) => message ?? members),
        [[a.id], [a.id, gone.id], [a.id], [a.id, late.id], 'end'],
      );
    });

    test('are quorate only with more than half of the expected votes, and say when that changes', async (t) => {
      const groups = await crew(t, 2, { expectedVotes: 4 });
      const [a] = groups;
      const told = [];
      for (const name of ['quorate', 'leader']) a.on(name, (value) => told.push([name, value]));
      const watcher = await groups.cluster.group('crew', { votes: 0 });
      assert.deepEqual([a.quorate, a.isLeader, watcher.quorate], [false, false, false]);
      await assert.rejects(a.send('no'), { code: 'ERR_NO_QUORUM', message: /expectedVotes/ });
      await assert.rejects(a.execute('no'), { code: 'ERR_NO_QUORUM' });
      const third = await groups.cluster.group('crew');
      await third.send('yes');
      await third.leave();
      await until(() => told.length >= 4, 'the events');
      assert.deepEqual(told, [
        ['quorate', true],
        ['leader', true],
        ['quorate', false],
        ['leader', false],
      ]);
      assert.deepEqual(await messagesOf(a), ['yes']);
    });
  });

  describe('execute()', () => {
    const brief = (outcomes) => outcomes.map(({ member, value, reason }) => [member, reason?.code ?? value]);

    test('runs once on each member in "to", and tells the handler who asked', async (t) => {
      const groups = await crew(t, 3);
      const [a, b, c] = groups;
      const ran = [];
      for (const group of groups) {
        group.handle('add', async function (x, y) {
          ran.push([group.id, this.from]);
          return x + y;
        });
      }
      const outcomes = await a.execute('add', [1, 2], { to: [c.id, 'stranger', c.id] });
      assert.deepEqual(brief(outcomes), [
        [c.id, 3],
        ['stranger', 'ERR_DISCONNECTED'],
      ]);
      assert.deepEqual(await a.execute('add', [], { to: [] }), []);
      await b.send();
      assert.deepEqual(ran, [[c.id, a.id]]);
    });

    test('gives ERR_TIMEOUT for those that are late, and the answers of the rest', async (t) => {
      const [a, b] = await crew(t, 2);
      const slow = deferred();
      a.handle('ask', () => 'quick');
      b.handle('ask', () => slow.promise);
      assert.deepEqual(brief(await a.execute('ask', [], { timeout: 1000 })), [
        [a.id, 'quick'],
        [b.id, 'ERR_TIMEOUT'],
      ]);
      slow.resolve('slow');
      assert.deepEqual(brief(await a.execute('ask')), [
        [a.id, 'quick'],
        [b.id, 'slow'],
      ]);
    });

    test('settles when a member leaves without answering, or the caller does', async (t) => {
      const [a, b, c] = await crew(t, 3);
      for (const group of [b, c]) group.handle('hang', () => new Promise(() => {}));
      const onB = a.execute('hang', [], { to: [b.id] });
      const onC = assert.rejects(a.execute('hang', [], { to: [c.id] }), { code: 'ERR_SHUT_DOWN' });
      await a.send();
      await b.leave();
      assert.deepEqual(brief(await onB), [[b.id, 'ERR_DISCONNECTED']]);
      await a.leave();
      await onC;
    });

    test('says when an argument or a result cannot go', async (t) => {
      const [a] = await crew(t, 1);
      a.handle('function', () => () => {});
      a.handle('large', () => Buffer.alloc(2 ** 21));
      assert.deepEqual(brief(await a.execute('function')), [[a.id, 'ERR_UNSENDABLE']]);
      assert.deepEqual(brief(await a.execute('large')), [[a.id, 'ERR_LIMIT']]);
      await assert.rejects(a.execute('large', [() => {}]), { code: 'ERR_UNSENDABLE' });
      await assert.rejects(a.execute('large', [Buffer.alloc(2 ** 21)]), { code: 'ERR_LIMIT' });
    });

    test('reaches the handler of a member that is called on as soon as it is seen to join', async (t) => {
      const groups = await crew(t, 1);
      const [a] = groups;
      const greeted = take(a.events(), 2).then(([, { member }]) => a.execute('greet', [], { to: [member] }));
      const b = await groups.cluster.group('crew');
      b.handle('greet', () => 'hello');
      assert.deepEqual(brief(await greeted), [[b.id, 'hello']]);
    });
  });

  describe('its log', () => {
    test('stays short, with no holes for the engine to remember, and a newcomer can still join', async (t) => {
      const groups = await crew(t, 2);
      const log = await logOf(t, groups.settings);
      for (let count = 0; count < 1000; count++) for (const group of groups) await group.send(count);
      const { messages, first_seq, last_seq } = await log.state();
      assert.ok(last_seq >= 2000 && last_seq - first_seq < 500, `it has ${messages}, from ${first_seq} to ${last_seq}`);
      const late = await groups.cluster.group('crew');
      assert.deepEqual([late.members, late.term], [[...groups, late].map(({ id }) => id), 1]);
    });

    test('stays short when no member stays for long', async (t) => {
      const settings = settingsFor(engine);
      const cluster = await joined(t, settings);
      for (let visit = 0; visit < 12; visit++) {
        const group = await cluster.group('crew');
        for (let count = 0; count < 80; count++) await group.send(count);
        await group.leave();
      }
      const { messages, last_seq } = await (await logOf(t, settings)).state();
      assert.ok(last_seq >= 960 && messages < 400, `it has ${messages} of ${last_seq}`);
    });
  });

  test('is kept apart from others by its name, whatever is in it, and by its environment', async (t) => {
    const [cluster, other] = [await joined(t, settingsFor(engine)), await joined(t, settingsFor(engine))];
    const names = [
      'a',
      'A',
      'a.b',
      'a.*',
      'a.>',
      '*',
      'a b',
      'a\r\nb',
      '../a',
      '日本語',
      '\ud800',
      '\ud801',
      'x'.repeat(200),
    ];
    const groups = await Promise.all([...names.map((name) => cluster.group(name)), other.group('a')]);
    await Promise.all(groups.map((group, index) => group.send(index)));
    for (const [index, group] of groups.entries()) {
      assert.deepEqual(group.members, [group.id]);
      assert.deepEqual(await messagesOf(group), [index]);
    }
  });

  test('refuses bad input, and names it', async (t) => {
    const groups = await crew(t, 1);
    const [{ cluster }, [group]] = [groups, groups];
    for (const [call, message] of [
      [() => cluster.group(''), /name/],
      [() => cluster.group('x'.repeat(201)), /name/],
      [() => cluster.group('a', { votes: -1 }), /votes/],
      [() => cluster.group('a', { expectedVotes: 0 }), /expectedVotes/],
      [() => cluster.group('a', { quorum: 2 }), /quorum/],
      [() => group.handle('a', 5), /handler/],
      [() => group.execute(5), /name/],
      [() => group.execute('a', 'text'), /args/],
      [() => group.execute('a', [], { to: group.id }), /"to"/],
      [() => group.execute('a', [], { timeout: -1 }), /timeout/],
    ]) {
      await assert.rejects(async () => call(), { code: 'ERR_INVALID_OPTION', message });
    }
  });
});
