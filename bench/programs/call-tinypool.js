import { Tinypool } from 'tinypool';

const filename = new URL('./tasks.js', import.meta.url).href;
const workers = new Tinypool({ filename, runtime: 'child_process', env: process.env, minThreads: 1, maxThreads: 1 });
console.log(await workers.run({ a: 40, b: 2 }, { name: 'add' }));
await workers.destroy();
