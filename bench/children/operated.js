// A parent for operating.js. It has the option that its argument names, and measures the work that it is told to.
import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';
import { pool, spawn } from '../../dist/index.js';
import { millisecondsOf, rateOf } from '../lib/measure.js';
import { smallObject } from '../lib/values.js';
import { request } from './requests.js';

const ROUND_MS = 150;
const options = {
  none: {},
  context: { context: request },
  diagnostics: { diagnostics: true },
  permissions: { permissions: {} },
}[process.argv[2]];
const storeFor = (index) => ({ requestId: `request-${index}`, user: 42 });
const inRequest = (index, call) => (options.context ? request.run(storeFor(index), call) : call());

const { object } = await pool('./requests.js', { size: 1, concurrency: 256, ...options });
assert.deepEqual(await inRequest(1, () => object.store()), options.context && storeFor(1));
const echo = (index) => inRequest(index, () => object.echo(smallObject(index)));

const WORK = {
  call: async () => 1e6 / (await rateOf(echo, 1, ROUND_MS)),
  calls: async () => 1e6 / (await rateOf(echo, 256, ROUND_MS)),
  memory: () => sleep(500).then(() => object.megabytes()),
  async start() {
    let worker;
    const time = await millisecondsOf(async () => (worker = await spawn('./requests.js', options)).object.echo(1));
    await worker.shutdown();
    return time;
  },
};
process.on('message', async (work) => process.send(await WORK[work]()));
process.send('ready');
