import { Tinypool } from 'tinypool';

const [processes, ...files] = process.argv.slice(2);
const filename = new URL('./format.js', import.meta.url).href;
const sizes = { minThreads: 2, maxThreads: 2, isolateWorkers: processes === 'fresh' };
const workers = new Tinypool({ filename, runtime: 'child_process', env: process.env, ...sizes });
console.log((await Promise.all(files.map((file) => workers.run(file, { name: 'format' })))).join(''));
await workers.destroy();
