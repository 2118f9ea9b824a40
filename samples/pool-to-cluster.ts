// One module, first behind a pool and then behind a queue that two machines work on. Processes stand in for machines.
import { type Pool, pool, spawn } from 'forkline';
import { type JobQueue, joinCluster } from 'forkline/cluster';
import { startNats } from '../scripts/nats-server.js';

type Primes = typeof import('./lib/primes.js');

/** A pool and a queue are called in the same way. */
async function show(label: string, primes: Pick<Pool<Primes>, 'object' | 'map'> | JobQueue<Primes>) {
  const counts = [await primes.object.countPrimes(100)];
  for await (const count of primes.map('countPrimes', [1e4, 1e5, 1e6])) counts.push(count);
  console.log(`${label}: ${counts.join(', ')}`);
}

const local = await pool(() => import('./lib/primes.js'));
await show('a pool', local);
await local.shutdown();

// In production, the engine is a "nats-server -js" that runs by itself.
const engine = await startNats().catch((error) => {
  console.error(error.message);
  process.exit(1);
});

const { servers } = engine;

/** What each machine runs. */
async function machine() {
  const cluster = await joinCluster({ servers });
  await cluster.queue<Primes>('primes').work(await pool(() => import('./lib/primes.js')));
  return cluster;
}
const [first, second] = await Promise.all([spawn(machine), spawn(machine)]);

const cluster = await joinCluster({ servers });
const primes = cluster.queue<Primes>('primes');
await show('two machines', primes);

process.kill(first.pid, 'SIGKILL');
await first.wait();
await show('after one was killed', primes);

await second.shutdown();
await cluster.close();
await engine.stop();
