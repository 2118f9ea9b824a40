// A member in a process of its own. It writes what it sees to a file at once, so that its record outlasts a kill.
import { openSync, writeSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { joinCluster } from 'forkline/cluster';

const now = () => Number(process.hrtime.bigint()) / 1e6;

export async function join(settings, options, file) {
  const descriptor = openSync(file, 'a');
  const note = (kind, value) => writeSync(descriptor, `${JSON.stringify([kind, value])}\n`);
  const cluster = await joinCluster(settings);
  const group = await cluster.group('crew', options);
  void (async () => {
    for await (const event of group.events()) note('event', event);
  })();
  for (const name of ['quorate', 'leader']) group.on(name, (value) => note(name, value));
  setInterval(() => {
    const before = now();
    if (group.isLeader) note('led', { term: group.term, before, after: now() });
  }, 5);
  group.handle('work', (plans) => {
    const plan = plans[group.id];
    if (plan === 'die') process.kill(process.pid, 'SIGKILL');
    if (plan === 'throw') throw new RangeError('out of paper');
    return process.pid;
  });
  return {
    standing() {
      const { id, members, leader, isLeader, term, quorate } = group;
      return { id, members, leader, isLeader, term, quorate };
    },
    send: (...messages) => group.send(...messages),
    execute: (...args) => group.execute(...args),
    setVotes: (votes) => group.setVotes(votes),
    setExpectedVotes: (votes) => group.setExpectedVotes(votes),
    leave: () => group.leave(),
    /** Sends the numbers from `first` up to `end`, several at a time. One that is refused is not sent again. */
    async count(first, end) {
      let next = first;
      const lane = async () => {
        while (next < end) {
          if (group.quorate) {
            const number = next++;
            await group.send(number).then(
              () => note('acknowledged', number),
              (error) => note('refused', { number, code: error.code }),
            );
          }
          await sleep(10);
        }
      };
      await Promise.all(Array.from({ length: 4 }, lane));
    },
  };
}
