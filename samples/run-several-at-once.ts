// Each `run` has its own process, so these count in parallel.
import { run } from 'forkline';
import { countPrimes } from './lib/primes.js';

const lines = [1e4, 1e5, 1e6].map(async (below) => {
  const count = await run(countPrimes, { args: [below] });
  return `${count} primes below ${below}`;
});
console.log((await Promise.all(lines)).join('\n'));
