import assert from 'node:assert/strict';
import { after, afterEach, before, test } from 'node:test';
import { release, spawn } from 'forkline';
import { assertNothingLeft } from '../support/tables.js';

let worker;
let db;
before(async () => {
  worker = await spawn('node-sqlite3-wasm', { export: 'Database', args: [':memory:'] });
  db = worker.object;
  await db.exec('CREATE TABLE files (name TEXT PRIMARY KEY, size INTEGER, body BLOB)');
});
afterEach(async () => {
  await db.exec('DELETE FROM files');
  await assertNothingLeft(db);
});
after(() => worker.shutdown());

test('a prepared statement comes by reference, and its rows as copies', async () => {
  const insert = await db.prepare('INSERT INTO files VALUES (:name, :size, :body)');
  const row = { name: 'é', size: 2n ** 60n, body: new Uint8Array([0, 255]) };
  const { changes } = await insert.run({ ':name': row.name, ':size': row.size, ':body': row.body });
  assert.equal(changes, 1);
  assert.deepEqual(await db.all('SELECT * FROM files'), [row]);
  assert.equal(await insert.database, db);
  await insert.finalize();
  assert.equal(await insert.isFinalized, true);
  release(insert);
  await assert.rejects(insert.run(), { code: 'ERR_RELEASED' });
});

test("a statement's iterator comes as a stream", async () => {
  const select = await db.prepare('WITH RECURSIVE up(n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM up) SELECT n FROM up');
  const seen = [];
  for await (const { n } of await select.iterate()) if (seen.push(n) === 3) break;
  assert.deepEqual(seen, [1, 2, 3]);
  await select.finalize();
  release(select);
});

test('calls that are not awaited run in order, so they can form a transaction', async () => {
  const steps = [db.exec('BEGIN'), db.run("INSERT INTO files (name) VALUES ('a')"), db.inTransaction];
  const [, , inTransaction] = await Promise.all(steps);
  await db.exec('ROLLBACK');
  assert.deepEqual([inTransaction, await db.all('SELECT * FROM files')], [true, []]);
});

test("the library's errors arrive, and the handle goes on working", async () => {
  await assert.rejects(db.prepare('SELECT * FROM nothing_here'), { name: 'SQLite3Error', message: /no such table/ });
  assert.deepEqual(await db.get('SELECT 1 AS one'), { one: 1 });
});
