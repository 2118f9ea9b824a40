import { pool } from 'forkline';

const workers = await pool(new URL('./tasks.js', import.meta.url), { size: 1 });
console.log(await workers.object.add({ a: 40, b: 2 }));
await workers.shutdown();
