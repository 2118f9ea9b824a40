// An object in a process of its own, called as if it were here.
import { spawn } from 'forkline';

const worker = await spawn(async () => new (await import('./lib/counter.js')).Counter());
console.log(`40 + 2 = ${await worker.object.addTwo(40)}`);
await worker.shutdown();
