// Async methods interleave at every `await`, which loses updates. With `threadsafe`, calls run one at a time.
import { spawn } from 'forkline';

class Account {
  balance = 0;
  async deposit(amount: number) {
    const before = this.balance;
    await new Promise((resolve) => setTimeout(resolve, 2));
    this.balance = before + amount;
  }
}

for (const threadsafe of [false, true]) {
  const worker = await spawn(Account, { threadsafe });
  await Promise.all(Array.from({ length: 100 }, () => worker.object.deposit(1)));
  console.log(`threadsafe: ${threadsafe}, balance after 100 deposits: ${await worker.object.balance}`);
  await worker.shutdown();
}
