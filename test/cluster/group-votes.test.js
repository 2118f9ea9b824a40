import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { joined, NEEDS_NATS, settingsFor, sharedEngine } from '../support/nats.js';
import { until } from '../support/wait.js';
import { checkedReigns, crew, logOf, settle } from './group-support.js';

describe('the votes of a group', { ...NEEDS_NATS, concurrency: true }, () => {
  const engine = sharedEngine();

  test('change for all members, in views that every release counts alike', async (t) => {
    const settings = settingsFor(engine);
    const cluster = await joined(t, settings);
    const [first, second] = [
      await cluster.group('crew', { expectedVotes: 5 }),
      await (await joined(t, settings)).group('crew', { expectedVotes: 5 }),
    ];
    const log = await logOf(t, settings);
    const { term } = first;
    const steps = [
      [() => second.setVotes(2), true],
      [() => first.setExpectedVotes(6), false],
      [() => second.setExpectedVotes(3), true],
      [() => Promise.all([first.setVotes(0), second.setVotes(1)]), false],
    ];
    for (const [step, quorate] of steps) {
      await step();
      await until(() => first.quorate === quorate && second.quorate === quorate, `quorum to be ${quorate}`);
      // This is all that a member of release 0.1.0 reads of a view.
      const { seats, ...view } = await log.lastView();
      const votes = seats.reduce((sum, seat) => sum + seat.votes, 0);
      assert.deepEqual([seats.every(({ expectedVotes }) => 2 * votes > expectedVotes), view.term], [quorate, term]);
    }
    await first.setVotes(4);
    assert.ok(first.isLeader);

    await assert.rejects(first.setExpectedVotes(4), {
      code: 'ERR_INVALID_OPTION',
      message: /below the 5 that are present/,
    });
    for (const bad of [-1, 1.5, '1', undefined]) {
      await assert.rejects(first.setVotes(bad), { code: 'ERR_INVALID_OPTION', message: /setVotes\(\)/ });
      await assert.rejects(first.setExpectedVotes(bad), {
        code: 'ERR_INVALID_OPTION',
        message: /setExpectedVotes\(\)/,
      });
    }
    await first.leave();
    await assert.rejects(first.setVotes(1), { code: 'ERR_SHUT_DOWN' });
  });

  test('let the side with the engine go on, and never give it a second leader', async (t) => {
    const members = await crew(t, engine, 3, { expectedVotes: 5 });
    const [leader, other, survivor] = members;
    await other.object.setVotes(2);
    await leader.reaches('lead', ({ isLeader }) => isLeader);
    for (const { proxy } of [leader, other]) proxy.blackHole();
    const cutOff = assert.rejects(leader.object.setExpectedVotes(4), { code: 'ERR_NO_QUORUM' });
    // The lost members still count, and their leader still has its lease.
    await assert.rejects(survivor.object.setExpectedVotes(1), { code: 'ERR_INVALID_OPTION' });
    await survivor.object.setVotes(3);
    await survivor.object.setVotes(1);
    await survivor.reaches('be alone', (group) => group.members.length === 1 && !group.quorate);
    await survivor.object.setExpectedVotes(1);
    await survivor.reaches('lead', ({ isLeader }) => isLeader);
    await cutOff;

    for (const { proxy } of [leader, other]) proxy.heal();
    await settle([survivor, leader, other]);
    const { seats } = await (await logOf(t, leader.settings)).lastView();
    const votesOf = ({ id }) =>
      seats.filter((seat) => seat.id === id).map((seat) => [seat.votes, seat.expectedVotes])[0];
    assert.deepEqual(members.map(votesOf), [
      [1, 1],
      [2, 1],
      [1, 1],
    ]);
    assert.deepEqual(
      checkedReigns(members).map(({ id }) => id),
      [leader.id, survivor.id],
    );
  });
});
