// One result from a process of its own, which has ended by the time the result is here.
import { run } from 'forkline';

const fibonacci = function of(n: number): number {
  return n < 2 ? n : of(n - 1) + of(n - 2);
};
console.log(`fibonacci(30) = ${await run(fibonacci, { args: [30], timeout: 60_000 })}`);
