// An object in a process of its own, called as if it were here.
import { spawn } from 'forkline';

const worker = await spawn(async () => new (await import('./lib/counter.js')).Counter());
const sum: number = await worker.object.addTwo(40);
console.log(`40 + 2 = ${sum}`);
await worker.shutdown();
