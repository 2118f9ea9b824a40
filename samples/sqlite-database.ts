// A third-party database handle, served unmodified. Its blocking queries hold up the child, not the parent.
import { spawn } from 'forkline';
import type { Database } from 'node-sqlite3-wasm';

const worker = await spawn<Database>('node-sqlite3-wasm', { export: 'Database', args: [':memory:'] });
const db = worker.object;
await db.exec('CREATE TABLE planets (name TEXT, moons INTEGER)');

// A statement has methods, so it stays in the child. Rows are plain data, so they are copied.
const insert = await db.prepare('INSERT INTO planets VALUES (?, ?)');
for (const row of Object.entries({ Venus: 0, Earth: 1, Mars: 2 })) await insert.run(row);
await insert.finalize();

for (const { name, moons } of await db.all('SELECT * FROM planets WHERE moons > ? ORDER BY moons', 0)) {
  console.log(`${name}: ${moons}`);
}
await db.close();
await worker.shutdown();
