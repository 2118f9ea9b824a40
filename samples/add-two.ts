// An object in a process of its own, called as if it were here.
import { spawn } from 'forkline';
import { Counter } from './lib/counter.js';

const worker = await spawn(() => new Counter());
const sum: number = await worker.object.addTwo(40);
console.log(`40 + 2 = ${sum}`);
await worker.shutdown();
