// Two machines sell the same three tickets, and none is sold twice. Processes stand in for machines.
import { spawn } from 'forkline';
import { joinCluster } from 'forkline/cluster';
import { startNats } from '../scripts/nats-server.js';
import { openTickets } from './lib/tickets.js';

// In production, the engine is a "nats-server -js" that runs by itself.
const engine = await startNats().catch((error) => {
  console.error(error.message);
  process.exit(1);
});

const { servers } = engine;

/** What each machine runs. */
const shop = async () => openTickets(await joinCluster({ servers }));
const shops = await Promise.all([spawn(shop), spawn(shop)]);

const orders = await Promise.allSettled([1, 2, 3, 4].map((order) => shops[order % 2].object.submit({ order })));
const refusals = orders.flatMap((order) => (order.status === 'rejected' ? order.reason.message : []));
console.log(`${orders.length} orders, ${refusals.length} refused: ${refusals}`);

for (const { pid } of shops) process.kill(pid, 'SIGKILL');
await Promise.all(shops.map((worker) => worker.wait()));

const cluster = await joinCluster({ servers });
const { state } = await openTickets(cluster);
console.log(`after both shops were killed: ${state.sold.length} sold, ${state.left} left`);

await cluster.close();
await engine.stop();
