// Each `run` has its own process, so these count in parallel.
import { run } from 'forkline';

function countPrimes(below: number) {
  const composite = new Uint8Array(below);
  let count = 0;
  for (let number = 2; number < below; number++) {
    if (composite[number]) continue;
    count++;
    for (let multiple = number * number; multiple < below; multiple += number) composite[multiple] = 1;
  }
  return `${count} primes below ${below}`;
}

const results = await Promise.all([1e4, 1e5, 1e6].map((below) => run(countPrimes, { args: [below] })));
console.log(results.join('\n'));
