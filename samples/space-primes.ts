// Workers count primes. They take ranges from a tuple space and write counts to it, and never call each other.
import { spawn } from 'forkline';
import { connectSpace, createSpace } from 'forkline/space';

const [LIMIT, STEP] = [1_000_000, 50_000];

async function counter(uri: string) {
  const space = await connectSpace(uri);
  const isPrime = (n: number) => {
    for (let divisor = 2; divisor * divisor <= n; divisor++) if (n % divisor === 0) return false;
    return n > 1;
  };
  return {
    async work() {
      for (;;) {
        const range = await space.tryTake(['range', Number, Number]);
        if (!range) return;
        let count = 0;
        for (let n = range[1]; n < range[2]; n++) if (isPrime(n)) count++;
        await space.write(['count', count]);
      }
    },
  };
}

const space = await createSpace();
for (let from = 0; from < LIMIT; from += STEP) await space.write(['range', from, from + STEP]);

const workers = await Promise.all([1, 2, 3].map(() => spawn(counter, { args: [space.uri] })));
await Promise.all(workers.map((worker) => worker.object.work()));

const counts = await space.readAll(['count', Number]);
console.log(`${counts.reduce((sum, [, count]) => sum + count, 0)} primes below ${LIMIT}`);

await Promise.all(workers.map((worker) => worker.shutdown()));
await space.close();
