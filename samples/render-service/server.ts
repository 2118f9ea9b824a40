// An HTTP service that renders Markdown in a pool, after a confined plugin has had its turn.
// Start it with `node --import tsx samples/render-service/server.ts`, and POST text/plain to /render.
import { subscribe } from 'node:diagnostics_channel';
import Fastify from 'fastify';
import { type CallEvent, ForklineError, pool, type SpawnOptions } from 'forkline';
import { Counter, Gauge, Histogram, register } from 'prom-client';
import { inSpan, log, request, tracing } from './telemetry.js';

const exits = new Counter({ name: 'worker_exits_total', help: 'Workers that ended', labelNames: ['pool', 'reason'] });
const calls = new Histogram({ name: 'pool_call_seconds', help: 'Calls, with their wait', labelNames: ['pool'] });
subscribe('forkline:call', (message) => {
  const { name, duration, target } = message as CallEvent;
  if (target === 'pool') calls.labels(name ?? '').observe(duration / 1000);
});

function watched(name: string): Pick<SpawnOptions, 'name' | 'onExit'> {
  return {
    name,
    onExit(status, { pid, reason }) {
      exits.labels(name, reason).inc();
      log.info({ pool: name, worker: pid, reason, ...status }, 'a worker ended');
    },
  };
}

const timeout = Number(process.env.TIMEOUT_MS ?? 2000);
const [pages, plugins] = await Promise.all([
  pool(() => import('./render.js'), {
    ...watched('render'),
    context: [request, tracing],
    diagnostics: true,
    timeout,
    maxQueue: 1000,
    recycle: { rssMb: 400 },
    stdio: 'pipe',
  }),
  pool<typeof import('./plugin.js')>('./plugin.js', {
    ...watched('plugin'),
    permissions: {},
    inheritEnv: false,
    timeout,
    maxQueue: 1000,
    maxRssMb: 200,
  }),
]);
pages.stdout?.pipe(process.stdout, { end: false });
pages.stderr?.pipe(process.stderr, { end: false });

new Gauge({
  name: 'worker_heap_bytes',
  help: 'The heap of each rendering worker',
  labelNames: ['pid'],
  async collect() {
    const outcomes = await pages.broadcast((worker) => worker.heapBytes());
    this.reset();
    for (const outcome of outcomes)
      if (outcome.status === 'fulfilled') this.labels(`${outcome.pid}`).set(outcome.value);
  },
});

const app = Fastify({ requestIdHeader: 'x-request-id' });
app.post<{ Body: string }>('/render', ({ id, body }, reply) =>
  request.run({ requestId: id }, async () => {
    try {
      const html = await inSpan('POST /render', async () => pages.object.render(await plugins.object.transform(body)));
      return reply.type('text/html').send(html);
    } catch (error) {
      log.error(error);
      return reply.code(error instanceof ForklineError ? 503 : 500).send('The page could not be rendered.');
    }
  }),
);
app.get('/metrics', () => register.metrics());
app.get('/workers', () => ({ render: pages.workers(), plugin: plugins.workers() }));
app.get<{ Params: { pid: string } }>('/workers/:pid/stack', ({ params }) => pages.stack(Number(params.pid)));

async function stop(): Promise<void> {
  await app.close();
  await Promise.all([pages.shutdown(), plugins.shutdown()]);
}
process.once('SIGTERM', stop).once('SIGINT', stop);

log.info({ url: await app.listen({ host: '127.0.0.1', port: Number(process.env.PORT ?? 3000) }) }, 'listening');
