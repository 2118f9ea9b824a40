// Compiled only, since it needs an engine. test/cluster/ has the same cases at run time.
import { joinCluster, type Replica } from 'forkline/cluster';
import { is } from '../consumer/expect.js';

await using cluster = await joinCluster({ servers: ['nats://127.0.0.1:4222'] });

await using group = await cluster.group<{ text: string }>('chat', { votes: 2, expectedVotes: 5 });
await group.send({ text: 'a' }, { text: 'b' });
// @ts-expect-error a message has the group's type
await group.send('a');
for await (const event of group.events()) {
  if (event.type === 'message') is<string>()(event.message.text, 'a');
  else is<string[]>()(event.members, []);
}
group.handle('double', (n: number) => 2 * n);
group.handle('who', function () {
  is<string>()(this.from, '');
});
for (const outcome of await group.execute<number>('double', [2], { to: group.members })) {
  if (outcome.status === 'fulfilled') is<number>()(outcome.value, 4);
  // @ts-expect-error only a fulfilled outcome has a value
  outcome.value;
}
group.on('leader', (leads) => is<boolean>()(leads, true));
is<string | undefined>()(group.leader, '');
// @ts-expect-error the lead cannot be taken
group.isLeader = true;

await using sum = await cluster.replicate('sum', 0, (state, n: number) => state + n);
sum satisfies Replica<number, number>;
is<number>()(await sum.submit(1), 1);
// @ts-expect-error a command has the reducer's type
await sum.submit('1');
// @ts-expect-error only a command changes the state
sum.state = 2;
// @ts-expect-error a reducer cannot be async
await cluster.replicate('sum', 0, async (state: number, n: number) => state + n);
// @ts-expect-error and must return the state
await cluster.replicate('sum', 0, (_state: number, _n: number) => {});

class Clock {
  constructor(readonly step: number) {}
  tick(): number {
    return this.step;
  }
}
await using clock = await cluster.singleton('clock', Clock, { args: [1], restart: { max: 3 }, expectedVotes: 3 });
is<number | undefined>()(await clock.worker?.object.tick(), 1);
const map = await cluster.singleton('map', new Map<string, number>());
is<boolean | undefined>()(await map.worker?.object.has('a'), false);
// @ts-expect-error the worker may be on another machine
clock.worker.pid;
// @ts-expect-error the args must suit the source
await cluster.singleton('clock', Clock, { args: ['1'] });
// @ts-expect-error its workers share no pipe
await cluster.singleton('clock', Clock, { args: [1], stdio: 'pipe' });
// @ts-expect-error leave() ends it
await cluster.singleton('clock', Clock, { args: [1], signal: AbortSignal.abort() });
