// Shared buffers against copies and against threads, and handed-over servers against node:cluster.
import assert from 'node:assert/strict';
import { fork } from 'node:child_process';
import { once } from 'node:events';
import autocannon from 'autocannon';
import { Piscina } from 'piscina';
import { pool, sharedBuffer, spawn } from '../dist/index.js';
import { proportionalMb, sepia } from './children/pixels.js';
import {
  figure,
  interleave,
  MACHINE,
  millisecondsOf,
  rateOf,
  ratioCell,
  report,
  table,
  withSpread,
} from './lib/measure.js';

const PIXELS = new URL('./children/pixels.js', import.meta.url);
const MB = 2 ** 20;
const SMALL = { id: 1, name: 'Ada', active: true };
const rows = [];

function addRow(work, ours, peerName, peer, unit) {
  const ratio = ratioCell(ours.median / peer.median, unit === 'a second' ? 'rate' : 'time');
  rows.push([work, `${withSpread(ours)} ${unit}`, peerName, `${withSpread(peer)} ${unit}`, ratio]);
}

/** The data set is made and filled in the parent, and every worker reads all of it. */
async function dataSet() {
  const workers = await pool(PIXELS, { size: 4 });
  const total = async () =>
    (await workers.broadcast((object) => object.proportionalMb())).reduce(
      (sum, { value }) => sum + value,
      proportionalMb(),
    );
  const idle = await total();
  const numbers = new Float32Array(sharedBuffer(200 * MB)).fill(1);
  for (const { value } of await workers.broadcast((object) => object.sum(numbers))) assert.equal(value, numbers.length);
  const added = (await total()) - idle;
  assert.equal(numbers[0], 1);
  await workers.shutdown();
  const work = 'Memory added to the parent and four workers, when each reads a data set';
  rows.push([work, `${figure(added)} MB`, 'The data set', '200 MB', ratioCell(added / 200, 'memory')]);
}

async function calls() {
  const worker = await spawn(PIXELS);
  const timeOf = (value) => async () => 1e6 / (await rateOf(() => worker.object.first(value), 1, 200));
  const [mega, giga] = [MB, 1024 * MB].map((size) => timeOf(new Uint8Array(sharedBuffer(size))));
  const figures = await interleave({ mega, giga, small: timeOf(SMALL) }, 15);
  addRow('A call with a view of 1 MB', figures.mega, 'A small object', figures.small, 'µs');
  addRow('A call with a view of 1 GB', figures.giga, 'A small object', figures.small, 'µs');
  const echoOf = (value) => async () => 1e6 / (await rateOf(() => worker.object.echo(value), 1, 200));
  const { view, small } = await interleave(
    { view: echoOf(new Uint8Array(sharedBuffer(MB))), small: echoOf(SMALL) },
    15,
  );
  addRow('A call that also returns the view', view, 'A small object', small, 'µs');
  await worker.shutdown();
}

async function images() {
  const workers = await pool(PIXELS, { size: 2 });
  const threads = new Piscina({ filename: PIXELS.href, name: 'sepia', minThreads: 2, maxThreads: 2 });
  const sides = {
    ours: [sharedBuffer, workers.object.sepia],
    theirs: [(size) => new SharedArrayBuffer(size), (part) => threads.run(part)],
  };
  const expected = new Uint8ClampedArray(4).fill(100);
  sepia(expected);
  for (const [work, isFresh] of [
    ['Filtering an image of 32 MB in place, in a pool of two', false],
    ['The same, with the time to make and fill a new image for each', true],
  ]) {
    const measures = Object.entries(sides).map(([name, [make, filter]]) => {
      const imageOf = () => new Uint8ClampedArray(make(32 * MB)).fill(100);
      let image = imageOf();
      const measure = async () => {
        image.fill(100);
        const time = await millisecondsOf(() => {
          if (isFresh) image = imageOf();
          return Promise.all([image.subarray(0, 16 * MB), image.subarray(16 * MB)].map((half) => filter(half)));
        });
        assert.deepEqual([image.slice(0, 4), image.slice(-4)], [expected, expected]);
        return time;
      };
      return [name, measure];
    });
    const { ours, theirs } = await interleave(Object.fromEntries(measures), 41);
    addRow(work, ours, 'piscina', theirs, 'ms');
  }
  await Promise.all([workers.shutdown(), threads.destroy()]);
}

async function http() {
  const start = async (way) => {
    const parent = fork(new URL('./children/web.js', import.meta.url), [way]);
    return { parent, port: (await once(parent, 'message'))[0] };
  };
  const servers = { cluster: await start('cluster'), server: await start('server'), sockets: await start('sockets') };
  for (const [load, options] of [
    ['kept alive', {}],
    ['two requests on each connection', { reconnectRate: 2 }],
  ]) {
    const rateAt = (port) => async () => {
      const url = `http://127.0.0.1:${port}/users/7`;
      const { requests, duration, errors, non2xx } = await autocannon({
        url,
        connections: 50,
        duration: 1,
        ...options,
      });
      assert.equal(errors + non2xx, 0);
      return requests.total / duration;
    };
    const measures = Object.entries(servers).map(([name, { port }]) => [name, rateAt(port)]);
    const { cluster, server, sockets } = await interleave(Object.fromEntries(measures), 9);
    addRow(`HTTP requests to two workers that share a server, ${load}`, server, 'node:cluster', cluster, 'a second');
    addRow('The same, with each socket handed over in a call', sockets, 'node:cluster', cluster, 'a second');
  }
  for (const { parent } of Object.values(servers)) parent.disconnect();
}

for (const measure of [dataSet, calls, images, http]) await measure();
report(
  'sharing',
  `${table(['Work', 'forkline', 'Against', 'Its figure', 'Ratio'], rows)}\n\nMeasured with ${MACHINE}.`,
);
