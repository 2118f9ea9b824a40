// One data set in shared memory, searched by two workers. It needs the package koffi.
import { pool, sharedBuffer } from 'forkline';

const [COUNT, DIMENSIONS] = [100_000, 64];
const vectors = new Float32Array(sharedBuffer(COUNT * DIMENSIONS * Float32Array.BYTES_PER_ELEMENT));
for (let index = 0; index < vectors.length; index++) vectors[index] = Math.random();
const vectorAt = (row: number) => vectors.subarray(row * DIMENSIONS, (row + 1) * DIMENSIONS);

function nearest(query: Float32Array): number {
  let best = { row: -1, distance: Infinity };
  for (let row = 0; row < COUNT; row++) {
    const distance = vectorAt(row).reduce((sum, value, at) => sum + (value - query[at]) ** 2, 0);
    if (distance < best.distance) best = { row, distance };
  }
  return best.row;
}

// The workers capture `vectors`, and get the same memory.
const index = await pool(() => ({ nearest }), { size: 2 });
const rows = await Promise.all([7, 4242].map((row) => index.object.nearest(vectorAt(row))));
console.log(`the nearest rows: ${rows.join(', ')}`);

vectorAt(99).fill(5);
console.log(`after a change in the parent: ${await index.object.nearest(new Float32Array(DIMENSIONS).fill(5))}`);
await index.shutdown();
