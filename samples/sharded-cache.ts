// Calls with the same key go to the same worker, so each worker holds a share of the cache.
import { pool, withOptions } from 'forkline';

const cache = await pool(() => new Map<string, string>(), { size: 3 });
const shard = (key: string) => withOptions(cache.object, { key });
const keys = Array.from({ length: 300 }, (_, id) => `user:${id}`);

await Promise.all(keys.map((key) => shard(key).set(key, key.toUpperCase())));
console.log(`user:42 is ${await shard('user:42').get('user:42')}`);

const sizes = await cache.broadcast((map) => map.size);
console.log(
  `entries in each worker: ${sizes.map((size) => (size.status === 'fulfilled' ? size.value : size.reason)).join(', ')}`,
);

await cache.resize(4);
const hits = await Promise.all(keys.map((key) => shard(key).has(key)));
console.log(`still found with a fourth worker: ${hits.filter(Boolean).length} of ${keys.length}`);
await cache.shutdown();
