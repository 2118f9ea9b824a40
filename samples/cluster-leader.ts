// Three members, of which the oldest leads. Processes stand in for machines.
import { once } from 'node:events';
import { spawn } from 'forkline';
import { joinCluster } from 'forkline/cluster';
import { startNats } from '../scripts/nats-server.js';

// In production, the engine is a "nats-server -js" that runs by itself.
const engine = await startNats().catch((error) => {
  console.error(error.message);
  process.exit(1);
});

const { servers } = engine;

/** What each machine runs: it tells the group whenever it takes the lead. */
async function member(name: string) {
  const cluster = await joinCluster({ servers });
  const group = await cluster.group('schedulers');
  group.on('leader', (leads) => leads && group.send(`${name} leads in term ${group.term}`).catch(console.error));
  return group;
}
const first = await spawn(member, { args: ['the first'] });
const second = await spawn(member, { args: ['the second'] });

const cluster = await joinCluster({ servers });
const group = await cluster.group('schedulers');
console.log(`${group.members.length} members, and the first leads: ${group.leader === (await first.object.id)}`);

console.log('the first leaves');
await first.object.leave();
for await (const event of group.events()) {
  if (event.type !== 'message') continue;
  console.log(event.message);
  break;
}

// Nobody takes over until the lease of the dead leader has run out.
console.log('the second is killed');
process.kill(second.pid, 'SIGKILL');
await once(group, 'leader');
console.log(`this process leads in term ${group.term}`);

await Promise.all([first.shutdown(), second.wait(), cluster.close()]);
await engine.stop();
