import assert from 'node:assert/strict';
import { test } from 'node:test';
import { ROOT, startNode } from '../support/processes.js';
import { startCollector } from './collector.js';

test('the sample service logs, traces, measures, survives its plugin and ends cleanly', async (t) => {
  const { env, chainsTo } = await startCollector(t);
  const args = ['--import', 'tsx', 'samples/render-service/server.ts'];
  const service = startNode(t, args, { env: { ...env, PORT: '0' } });
  const { url } = JSON.parse(await service.line());
  const get = async (path) => (await fetch(url + path)).text();
  const render = async (id, body) => {
    const response = await fetch(`${url}/render`, { method: 'POST', headers: { 'x-request-id': id }, body });
    return [response.status, await response.text()];
  };

  assert.deepEqual(await render('plain', 'Hello'), [200, '<h1>Hello</h1>\n']);
  assert.equal((await render('prying', `@include ${ROOT}package.json`))[0], 500);
  assert.equal((await render('runaway', `${'a'.repeat(60)}!`))[0], 503);
  assert.equal((await render('after', 'Again'))[0], 200);
  const [{ pid, state }] = JSON.parse(await get('/workers')).render;
  assert.equal(state, 'idle');
  assert.match(await get(`/workers/${pid}/stack`), /no JavaScript is running/);
  const metrics = await get('/metrics');
  assert.match(metrics, /^pool_call_seconds_count\{pool="render"\} 2$/m);
  assert.match(metrics, new RegExp(`^worker_heap_bytes\\{pid="${pid}"\\} [1-9]`, 'm'));

  service.child.kill('SIGTERM');
  const { code, stdout, stderr } = await service.ended;
  assert.deepEqual({ code, stderr }, { code: 0, stderr: '' });
  const lines = stdout.trimEnd().split('\n').map(JSON.parse);
  const summaries = lines.flatMap(({ requestId, err, pid: writer }) =>
    requestId ? `${requestId} ${err?.code ?? writer === pid}` : [],
  );
  assert.deepEqual(summaries.sort(), ['after true', 'plain true', 'prying ERR_ACCESS_DENIED', 'runaway ERR_TIMEOUT']);
  assert.ok(lines.some(({ pool, reason }) => pool === 'plugin' && reason === 'timeout'));
  assert.deepEqual(chainsTo('render'), Array(2).fill(['POST /render', 'render']));
});
