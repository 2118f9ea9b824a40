import { pool } from 'forkline';

const [processes, ...files] = process.argv.slice(2);
const recycle = processes === 'fresh' ? { calls: 1 } : undefined;
const workers = await pool(new URL('./format.js', import.meta.url), { size: 2, recycle });
console.log((await Promise.all(files.map((file) => workers.object.format(file)))).join(''));
await workers.shutdown();
